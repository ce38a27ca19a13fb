import { createHash, randomUUID } from "node:crypto";
import { type FileHandle, open, unlink } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { pipeline, Readable } from "node:stream";
import { createGunzip } from "node:zlib";
import { EbbdbError, invalid, storageError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { type Encoding, EncodingDetector, markedEncoding, namedEncoding } from "./encoding.ts";

const CHUNK_BYTES = 64 * 1024;
const HEAD_CHARACTERS = 256 * 1024;
const OTHER_FORMATS: [magic: string, what: string][] = [
  ["PK\x03\x04", "a zip archive or a workbook; unpack it, or save the sheet as CSV"],
  ["\xd0\xcf\x11\xe0", "an Excel workbook; save the sheet as CSV"],
  ["PAR1\x15", "a Parquet file; convert it to CSV or JSON Lines"],
  ["SQLite format 3", "a SQLite database; export a table as CSV"],
  ["\x28\xb5\x2f\xfd", "compressed with zstd; pipe it in: zstd -dc FILE | ebbdb import -"],
  ["\xfd7zXZ", "compressed with xz; pipe it in: xz -dc FILE | ebbdb import -"],
  ["BZh91AY", "compressed with bzip2; pipe it in: bzip2 -dc FILE | ebbdb import -"],
  ["\xff\xfe\0\0", "UTF-32; save it as UTF-8"],
  ["\0\0\xfe\xff", "UTF-32; save it as UTF-8"],
];

/** Copies a stream that can be read only once to an unlinked temporary file, so a kill leaves nothing behind. */
async function spool(stream: AsyncIterable<Uint8Array>): Promise<FileHandle> {
  const path = join(tmpdir(), `ebbdb-import-${randomUUID()}`);
  let file: FileHandle | undefined;
  try {
    file = await open(path, "wx+", 0o600);
    await unlink(path);
    for await (const chunk of stream) await file.appendFile(chunk);
    return file;
  } catch (cause) {
    await file?.close();
    throw storageError(`copy the input to ${tmpdir()} (TMPDIR moves it)`, cause);
  }
}

async function openSeekable(path: string): Promise<FileHandle> {
  if (path === "-") return spool(process.stdin);
  const file = await open(path, "r").catch((cause) => {
    throw invalid(path, cause.code === "ENOENT" ? "no such file" : `cannot be read (${cause.code})`);
  });
  const stats = await file.stat();
  if (stats.isFile()) return file;
  try {
    if (stats.isDirectory()) throw invalid(path, "is a directory; name a file in it");
    return await spool(file.createReadStream({ autoClose: false }));
  } finally {
    await file.close();
  }
}

/** A file or standard input as text that can be read any number of times, a chunk at a time. */
export class Source {
  /** Its name in messages. */
  readonly name: string;
  /** The SHA-256 of its bytes after gunzip, in hex. */
  digest = "";
  encoding: Encoding = { name: "utf-8", trust: "exact" };
  /** The start of the text, for detecting its format. */
  head = "";
  /** The progress of the latest pass over the file, from 0 to 1. */
  fraction = 0;
  readonly #file: FileHandle;
  readonly #size: number;
  readonly #modifiedMs: number;

  private constructor(name: string, file: FileHandle, stats: { size: number; mtimeMs: number }) {
    this.name = name;
    this.#file = file;
    this.#size = stats.size;
    this.#modifiedMs = stats.mtimeMs;
  }

  /** Opens a path, or standard input for `-`, and reads it once for its digest and encoding. */
  static async open(path: string, encoding?: string): Promise<Source> {
    const named = encoding === undefined ? undefined : namedEncoding(encoding);
    const file = await openSeekable(path);
    try {
      const source = new Source(path === "-" ? "standard input" : path, file, await file.stat());
      await source.#hashAndDetectEncoding(named);
      for await (const text of source.text()) {
        source.head += text;
        if (source.head.length >= HEAD_CHARACTERS) break;
      }
      if (source.head.trim() === "") throw invalid(source.name, "is empty");
      return source;
    } catch (error) {
      await file.close();
      throw error;
    }
  }

  /** The text in chunks, with no byte-order mark, and every line end as `\n`. */
  async *text(): AsyncGenerator<string> {
    const decoder = new TextDecoder(this.encoding.name);
    let afterReturn = false;
    for await (const bytes of this.#bytes()) {
      const decoded = decoder.decode(bytes, { stream: true });
      const text: string = afterReturn && decoded.startsWith("\n") ? decoded.slice(1) : decoded;
      if (decoded !== "") afterReturn = text.endsWith("\r");
      yield text.includes("\r") ? text.replace(/\r\n?/g, "\n") : text;
    }
    yield decoder.decode();
  }

  /** The text in chunks of whole lines, each ending in `\n`. */
  async *wholeLines(): AsyncGenerator<string> {
    let rest = "";
    for await (const text of this.text()) {
      const end = text.lastIndexOf("\n") + 1;
      if (end > 0) yield rest + text.slice(0, end);
      rest = end > 0 ? text.slice(end) : rest + text;
      if (rest.length > LIMITS.bodyBytes) throw invalid(this.name, "has a line longer than 8 MiB", "too_large");
    }
    if (rest !== "") yield `${rest}\n`;
  }

  /** Refuses a file that was written to since it was opened: what was checked may not be what is there. */
  async assertUnchanged(): Promise<void> {
    const { size, mtimeMs } = await this.#file.stat();
    if (size === this.#size && mtimeMs === this.#modifiedMs) return;
    throw invalid(this.name, "changed while it was being read; import a copy that nothing writes to", "conflict");
  }

  /** Closes the file. */
  close(): Promise<void> {
    return this.#file.close();
  }

  async #hashAndDetectEncoding(named: Encoding | undefined): Promise<void> {
    const hash = createHash("sha256");
    const detector = new EncodingDetector();
    let start: Uint8Array | undefined;
    let marked: string | undefined;
    for await (const bytes of this.#bytes()) {
      if (start === undefined) {
        start = bytes.subarray(0, 16);
        const magic = String.fromCharCode(...start);
        const other = OTHER_FORMATS.find(([prefix]) => magic.startsWith(prefix));
        if (other !== undefined) throw invalid(this.name, `is ${other[1]}`);
        marked = markedEncoding(start);
      }
      hash.update(bytes);
      if (!marked?.startsWith("utf-16")) detector.add(bytes);
    }
    this.digest = hash.digest("hex");
    const found = detector.finish();
    const name = marked ?? named?.name ?? found.name;
    if (marked === undefined && named === undefined) this.encoding = found;
    else this.encoding = { name, trust: name === "utf-8" && found.trust === "exact" ? "exact" : "damaged" };
  }

  async *#rawBytes(): AsyncGenerator<Uint8Array> {
    for (let position = 0; position < this.#size; ) {
      const chunk = new Uint8Array(Math.min(CHUNK_BYTES, this.#size - position));
      const { bytesRead } = await this.#file.read(chunk, 0, chunk.length, position);
      if (bytesRead === 0) throw invalid(this.name, "was cut short while it was being read", "conflict");
      position += bytesRead;
      this.fraction = position / this.#size;
      yield chunk.subarray(0, bytesRead);
    }
  }

  async *#bytes(): AsyncGenerator<Uint8Array> {
    const magic = new Uint8Array(2);
    await this.#file.read(magic, 0, 2, 0);
    if (magic[0] !== 0x1f || magic[1] !== 0x8b) return yield* this.#rawBytes();
    const stored = Readable.from(this.#rawBytes(), { objectMode: false });
    try {
      // A failure of either stream surfaces in the iteration, so the callback has nothing to do.
      yield* pipeline(stored, createGunzip({ chunkSize: CHUNK_BYTES }), () => {});
    } catch (cause) {
      if (cause instanceof EbbdbError) throw cause;
      throw invalid(this.name, `is a damaged or incomplete gzip file (${(cause as Error).message}); get it again`);
    }
  }
}
