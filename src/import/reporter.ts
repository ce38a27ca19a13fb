/** Where a long job tells its user how it is going. */
export interface Reporter {
  /** `fraction` runs from 0 to 1, if the end is known. It may be called often. */
  progress(activity: string, rows: number, fraction?: number): void;
  /** Something that the user should know, and that does not stop the job. */
  note(message: string): void;
}

/** A count and its noun, such as `42,481 rows`. */
export function counted(count: number, noun: string, plural = `${noun}s`): string {
  return `${count.toLocaleString("en-US")} ${count === 1 ? noun : plural}`;
}
