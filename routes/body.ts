import { concat } from "../src/base/bytes.ts";
import { EbbdbError, invalid, show } from "../src/base/errors.ts";
import { LIMITS } from "../src/base/limits.ts";
import { checkIntegers } from "../src/input/json-integers.ts";
import type { BodyRules } from "../src/operations/route.ts";
import { BodyScanner } from "./body-scanner.ts";

/** Is told how large a body is so far, as it arrives, and throws if there is no room for it. */
export interface BodyBudget {
  reserve(bytes: number, denseValues: number): void;
}

/** A body that declares no more than this is read in one piece, which is several times cheaper than a stream. */
const SMALL_BODY_BYTES = 64 * 1024;
/** Whatever a body of this size holds, it takes little more memory than its request does. */
const TINY_BODY_BYTES = 512;
/** Deflate expands at most about 1,000 times, so one slice cannot become more than 4 MiB before it is counted. */
const COMPRESSED_SLICE_BYTES = 4096;
const LINES_TYPE = /^application\/(?:x-)?(?:ndjson|jsonl|jsonlines|json-lines)\s*(?:;|$)/i;
// The last two are what fetch and curl send when they are given no type.
const JSON_TYPE = /^(?:application\/(?:[\w.-]+\+)?json|text\/plain|application\/x-www-form-urlencoded)\s*(?:;|$)/i;
const OTHER_CHARSET = /charset="?(?!"|utf-?8|us-ascii)/i;
const decoder = new TextDecoder("utf-8", { fatal: true });

/** Reads a request's JSON within every limit. An empty body gives undefined. */
export async function readBody(request: Request, rules: BodyRules, budget: BodyBudget): Promise<unknown> {
  const { headers } = request;
  const type = headers.get("content-type");
  const isLines = type !== null && type !== "application/json" && checkType(type, rules);
  const encoding = headers.get("content-encoding");
  const maxBytes = rules.maxBytes ?? LIMITS.bodyBytes;
  const declaredBytes = Number(headers.get("content-length") ?? Number.NaN);
  if (declaredBytes > maxBytes) throw tooLarge(maxBytes);
  const isSmall = declaredBytes <= SMALL_BODY_BYTES && encoding === null && !headers.has("transfer-encoding");
  let bytes: ArrayBuffer | Uint8Array;
  let scanner: BodyScanner | undefined;
  try {
    if (isSmall) {
      budget.reserve(Math.max(0, declaredBytes), 0);
      bytes = await request.arrayBuffer();
    } else {
      scanner = new BodyScanner(rules);
      bytes = await readStream(decompressed(request.body, encoding, maxBytes), scanner, maxBytes, budget);
    }
  } catch (error) {
    if (error instanceof EbbdbError) throw error;
    throw invalid("body", encoding === null ? "ended early; send it again" : `is not whole, valid ${encoding}`);
  }
  // A request that was built in this process can declare any length.
  if (bytes.byteLength > maxBytes) throw tooLarge(maxBytes);
  if (scanner?.itemBounds.length && scanner.denseValues > LIMITS.bodyValues) {
    return parseOnDemand(bytes as Uint8Array, scanner.itemBounds, rules);
  }
  const text = decode(bytes);
  if (isSmall && text.length > TINY_BODY_BYTES) budget.reserve(bytes.byteLength, countDenseValues(bytes, text, rules));
  const body = parse(text, isLines, rules);
  if (!rules.boundsNumbers?.(body)) checkIntegers((Array.isArray(body) ? rules.items : rules.root) ?? "", text);
  return body;
}

/** A small body cannot pass the limit on values, so on the busiest routes it is only searched for brackets. */
function countDenseValues(bytes: ArrayBuffer | Uint8Array, text: string, rules: BodyRules): number {
  if (rules.objectAt !== undefined) {
    const scanner = new BodyScanner(rules);
    scanner.push(new Uint8Array(bytes));
    return scanner.denseValues;
  }
  let count = 0;
  for (const bracket of ["[", "{"]) {
    for (let at = text.indexOf(bracket); at !== -1; at = text.indexOf(bracket, at + 1)) count++;
  }
  return count;
}

function checkType(type: string, rules: BodyRules): boolean {
  if (!OTHER_CHARSET.test(type)) {
    if (JSON_TYPE.test(type)) return false;
    if (rules.lines && LINES_TYPE.test(type)) return true;
  }
  const types = rules.lines ? "application/json or application/x-ndjson" : "application/json";
  throw invalid("Content-Type", `${show(type)} is not supported; send ${types} in UTF-8`, "unsupported_media_type");
}

function tooLarge(maxBytes: number): EbbdbError {
  const size = maxBytes % 2 ** 20 === 0 ? `${maxBytes / 2 ** 20} MiB` : `${Math.floor(maxBytes / 1024)} KiB`;
  return invalid("body", `is larger than ${size}; send less in one request`, "too_large");
}

type Bytes = Uint8Array<ArrayBuffer>;

function decompressed(body: ReadableStream<Bytes> | null, encoding: string | null, maxBytes: number): typeof body {
  const format = encoding?.trim().toLowerCase() || "identity";
  if (body === null || format === "identity") return body;
  if (format !== "gzip" && format !== "deflate") {
    const problem = `${show(encoding)} is not supported; use gzip or deflate`;
    throw invalid("Content-Encoding", problem, "unsupported_media_type");
  }
  let totalBytes = 0;
  const slices = new TransformStream<Bytes, BufferSource>({
    transform(chunk, output) {
      // Compressed bytes are counted too: endless empty blocks expand to nothing.
      totalBytes += chunk.length;
      if (totalBytes > maxBytes) throw tooLarge(maxBytes);
      for (let start = 0; start < chunk.length; start += COMPRESSED_SLICE_BYTES) {
        output.enqueue(chunk.subarray(start, start + COMPRESSED_SLICE_BYTES));
      }
    },
  });
  return body.pipeThrough(slices).pipeThrough(new DecompressionStream(format));
}

async function readStream(
  stream: ReadableStream<Bytes> | null,
  scanner: BodyScanner,
  maxBytes: number,
  budget: BodyBudget,
): Promise<Uint8Array> {
  if (stream === null) return new Uint8Array();
  const reader = stream.getReader();
  let chunks: Uint8Array[] = [];
  let joinedChunks = 0;
  let totalBytes = 0;
  try {
    for (let read = await reader.read(); !read.done; read = await reader.read()) {
      totalBytes += read.value.length;
      if (totalBytes > maxBytes) throw tooLarge(maxBytes);
      scanner.push(read.value);
      budget.reserve(totalBytes, scanner.denseValues);
      // A body sent a byte at a time would otherwise cost an object for each byte.
      if (chunks.push(read.value) - joinedChunks === 1024) {
        chunks = [...chunks.slice(0, joinedChunks), concat(chunks.slice(joinedChunks++))];
      }
    }
  } catch (error) {
    reader.cancel().catch(() => {});
    throw error;
  }
  return concat(chunks);
}

function decode(bytes: ArrayBuffer | Uint8Array): string {
  try {
    return decoder.decode(bytes);
  } catch {
    throw invalid("body", "is not UTF-8; encode it as UTF-8, and set Content-Encoding if it is compressed");
  }
}

function parse(text: string, isLines: boolean, rules: BodyRules): unknown {
  if (isLines) return parseLines(text);
  try {
    return JSON.parse(text);
  } catch (error) {
    if (text.trim() === "") return undefined;
    if (rules.lines && /^\s*\{[^\n]*\}\s*?\n\s*\{/.test(text.slice(0, SMALL_BODY_BYTES))) return parseLines(text);
    throw invalid("body", `is not JSON (${reason(error)})${rules.lines ? explainJoinedLines(text) : ""}`);
  }
}

/**
 * A list whose items are parsed as they are read. A legal list of claims can hold millions of values, which parsed at
 * once take hundreds of megabytes. This way a bad item is refused before the rest is parsed, and a good one is let go.
 */
function parseOnDemand(bytes: Uint8Array, bounds: readonly number[], rules: BodyRules): unknown[] {
  const textOf = (from: number, to?: number): string => decode(bytes.subarray(from, to));
  // Without its items, the body must be an empty list.
  const items = parse(
    textOf(0, (bounds[0] as number) + 1) + textOf(bounds.at(-1) as number),
    false,
    rules,
  ) as unknown[];
  for (const [index, end] of bounds.slice(1).entries()) {
    const get = (): unknown => {
      const text = textOf((bounds[index] as number) + 1, end);
      const item = parse(text, false, rules);
      checkIntegers(`${rules.items}[${index}]`, text);
      return item;
    };
    Object.defineProperty(items, index, { get, enumerable: true });
  }
  return items;
}

function parseLines(text: string): unknown[] {
  const values: unknown[] = [];
  for (let start = 0, lineNumber = 1; start < text.length; lineNumber++) {
    const newline = text.indexOf("\n", start);
    const end = newline === -1 ? text.length : newline;
    const line = text.slice(start, end);
    start = end + 1;
    if (line.trim() === "") continue;
    if (values.length === LIMITS.requestItems) {
      throw invalid("body", `has more than ${LIMITS.requestItems} lines; split the request`, "too_large");
    }
    try {
      values.push(JSON.parse(line));
    } catch (error) {
      const fix = explainJoinedLines(line) || "; put one object on each line";
      throw invalid("body", `line ${lineNumber} is not JSON (${reason(error)})${fix}`);
    }
  }
  return values;
}

function explainJoinedLines(text: string): string {
  if (!text.includes("}{")) return "";
  return "; put one object on each line, and with curl use --data-binary, as -d drops a file's line ends";
}

function reason(error: unknown): string {
  return (error as Error).message.slice(0, 120);
}
