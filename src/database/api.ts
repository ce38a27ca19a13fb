import type { ChangeFeed, ChangesOptions } from "../feed/change-feed.ts";
import type { Stats } from "./backend.ts";
import type { Methods } from "./methods.generated.ts";

/** What a `Database` and a `Client` both offer. Code that is written against it runs in process and over HTTP. */
export interface DatabaseApi extends Methods, AsyncDisposable {
  /** Follows committed writes, in order. */
  changes(options?: ChangesOptions): ChangeFeed;
  /** Figures for monitoring. */
  stats(): Stats | Promise<Stats>;
  close(): Promise<void>;
}
