/** What one record of the log did: its `type`, and fields that depend on the type. */
export interface ChangeData {
  type: string;
  [field: string]: unknown;
}

/** One committed write, or one entity or edge of a batch. */
export interface Change extends ChangeData {
  /** Pass it as `from` to go on after this change, or as `after` to a read. */
  position: string;
  /** When the log took the write. */
  committed: string;
}

/** Some changes, in the order of the log. */
export interface ChangePage {
  changes: Change[];
  /** Where the next read starts. It may lie past the last change, since not every record is one. */
  position: string;
}

/** The change feed. Arguments and answers are plain data, and methods check their own input. */
export interface FeedService {
  /**
   * A bounded page of the changes after `from`: a position, `start` (the oldest that the log still holds) or `now`.
   * Waits up to `waitMs` if the log holds nothing newer. Throws `expired` if the log has dropped what follows `from`.
   */
  read(from: string, waitMs: number): Promise<ChangePage>;
}
