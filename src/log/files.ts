/** An open file. Failures carry the system's code, such as `ENOSPC`, in `code`. */
export interface OpenFile {
  size(): Promise<number>;
  /** Reads up to `into.length` bytes, and says how many: 0 at the end of the file. */
  read(into: Uint8Array, position: number): Promise<number>;
  /** Writes some or all of the bytes, and says how many. It may answer at once if that took no waiting. */
  write(bytes: Uint8Array, position: number): number | Promise<number>;
  truncate(size: number): Promise<void>;
  /** Makes the file's bytes and size durable, but not its name. After a failure, unsynced bytes may never be. */
  sync(): Promise<void>;
  close(): Promise<void>;
}

/** The file system, as little of it as the journal needs. Paths are joined with `/`. */
export interface Files {
  /** `read` and `write` need the file to exist; `create` makes it, or empties it. */
  open(path: string, mode: "read" | "write" | "create"): Promise<OpenFile>;
  /** The names in a directory, in any order; none if there is no such directory. */
  list(directory: string): Promise<string[]>;
  /** Makes a directory and its parents, durably, unless they exist. */
  makeDirectory(path: string): Promise<void>;
  /**
   * For a file system on which an ordinary write does not heal a failed write-back: writes some bytes over themselves
   * in a way that does. The file may gain zeros at its end. A sync must follow.
   */
  rewrite?(path: string, from: number, to: number): Promise<void>;
  /** Replaces `to` atomically. */
  rename(from: string, to: string): Promise<void>;
  remove(path: string): Promise<void>;
  /** Makes durable the names that were created, renamed or removed in a directory. */
  syncDirectory(path: string): Promise<void>;
}

/** Ends the name of a file that is not complete yet. Such a file never holds the only copy of anything. */
export const TEMPORARY_SUFFIX = ".tmp";

/** Whether an error says that a file does not exist. */
export function isMissing(error: unknown): boolean {
  return (error as { code?: unknown } | undefined)?.code === "ENOENT";
}

/** Opens a file for the length of some work. */
export async function withFile<Result>(
  files: Files,
  path: string,
  mode: "read" | "write" | "create",
  work: (file: OpenFile) => Promise<Result>,
): Promise<Result> {
  const file = await files.open(path, mode);
  try {
    return await work(file);
  } finally {
    await file.close();
  }
}

/** Fills `into`, or as much of it as the file holds, and gives the part that was filled. */
export async function readFully(file: OpenFile, into: Uint8Array, position: number): Promise<Uint8Array> {
  let done = 0;
  while (done < into.length) {
    const bytes = await file.read(into.subarray(done), position + done);
    if (bytes === 0) break;
    done += bytes;
  }
  return into.subarray(0, done);
}

/** Reads from a position to the end of the file. */
export async function readRest(file: OpenFile, position: number): Promise<Uint8Array> {
  return readFully(file, new Uint8Array(Math.max((await file.size()) - position, 0)), position);
}

/** Writes every byte, carrying on after short writes. Gives no promise if it is done already. */
export function writeFully(file: OpenFile, bytes: Uint8Array, position: number): Promise<void> | undefined {
  if (bytes.length === 0) return undefined;
  const first = file.write(bytes, position);
  return first === bytes.length ? undefined : writeRest(file, bytes, position, first);
}

async function writeRest(file: OpenFile, bytes: Uint8Array, position: number, first: number | Promise<number>) {
  let done = await first;
  while (done < bytes.length) {
    const written = await file.write(bytes.subarray(done), position + done);
    if (written === 0) throw new Error("the disk took none of a write");
    done += written;
  }
}

/** Gives a name to a complete file, durably: a crash leaves all of the bytes under that name, or what was there before. */
export async function writeWholeFile(files: Files, directory: string, name: string, bytes: Uint8Array): Promise<void> {
  const path = `${directory}/${name}`;
  await withFile(files, path + TEMPORARY_SUFFIX, "create", async (file) => {
    await writeFully(file, bytes, 0);
    // Otherwise the name could reach the disk before the bytes do.
    await file.sync();
  });
  await files.rename(path + TEMPORARY_SUFFIX, path);
  // Until the directory is synced, power loss can drop the name, and with it all that is later written to the file.
  await files.syncDirectory(directory);
}
