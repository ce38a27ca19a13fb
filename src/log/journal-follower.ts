import { EbbdbError, storageError } from "../base/errors.ts";
import { withFile } from "./files.ts";
import { inspectLiveTail } from "./inspection.ts";
import type { LogRecord } from "./log.ts";
import { RecordReader } from "./record-reader.ts";
import { corruptError, type Place, type Segment, walDirectory } from "./segment.ts";
import { type LogLocation, loadSegments } from "./segment-list.ts";
import { scanSegment } from "./segment-scan.ts";

/**
 * Reads a journal that another process may be writing. It takes no lock and changes nothing.
 *
 * Bytes can be readable before they are durable, so it gives a record only once a later record or segment proves that
 * it was synced. An idle writer supplies that proof with a commit boundary.
 */
export class JournalFollower {
  readonly #location: LogLocation;
  readonly #reader: RecordReader;
  #segments: Segment[] = [];
  #proven: Place = { seqno: 1, offset: 0 };
  #refreshing: Promise<unknown> = Promise.resolve();

  private constructor(location: LogLocation) {
    this.#location = location;
    this.#reader = new RecordReader(location);
  }

  /** Throws `not_found` if the directory holds no log. */
  static async open(location: LogLocation): Promise<JournalFollower> {
    const follower = new JournalFollower(location);
    await follower.refresh();
    return follower;
  }

  /** The oldest record, as of the last refresh. */
  get firstSeqno(): number {
    return (this.#segments[0] as Segment).firstSeqno;
  }

  /** As `Log.read`. On a miss it looks at the directory again. */
  async read(fromSeqno: number, maxBytes: number): Promise<LogRecord[]> {
    if (fromSeqno >= this.#proven.seqno) await this.refresh();
    if (fromSeqno >= this.#proven.seqno) return [];
    const attempt = (): Promise<LogRecord[]> =>
      this.#reader.read(this.#segments, this.#proven.offset, fromSeqno, maxBytes);
    // The segment may have been removed, and only the directory can say where the log starts now.
    return attempt().catch(() => this.refresh().then(attempt));
  }

  /** Finds the segments and the proven records that there are now. */
  refresh(): Promise<void> {
    // A second try, in case the writer removed a segment between the listing and the reading.
    const done = this.#refreshing
      .then(() => this.#refresh().catch(() => this.#refresh()))
      .catch((cause) => Promise.reject(storageError(`read the log in ${this.#location.directory}`, cause)));
    this.#refreshing = done.catch(() => undefined);
    return done;
  }

  async #refresh(): Promise<void> {
    const { directory, files, core } = this.#location;
    const segments = await loadSegments(this.#location, this.#segments);
    const last = segments.at(-1);
    if (last === undefined)
      throw new EbbdbError("not_found", `${walDirectory(directory)} holds no log; check the path`);
    if (last.databaseId !== (this.#segments[0] ?? last).databaseId) {
      throw corruptError(last.path, 0, "the log was replaced by another while it was being read");
    }
    const from = this.#proven.offset > last.baseOffset ? this.#proven : last.index[0];
    this.#proven = await withFile(files, last.path, "read", async (file) => {
      const run = await scanSegment(core, file, last, from);
      const durableOffset = run.last?.durableOffset ?? 0;
      if (durableOffset > from.offset) return (await scanSegment(core, file, last, from, durableOffset)).end;
      // Nothing new: make sure that it is the end that stops the scan, and not damage.
      if (from === this.#proven) await inspectLiveTail(this.#location, file, last, run);
      return from;
    });
    this.#segments = segments;
  }
}
