import { LRUCache } from "lru-cache";
import { encodeJson } from "../base/bytes.ts";
import { EbbdbError, invalid } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { formatTime } from "../base/time.ts";
import type { Json } from "../claims/checks.ts";
import { checkText, TEXT_BYTES } from "../claims/checks.ts";
import { createSigner, deriveSecretKey, type Signer } from "../claims/signing.ts";
import type { AssertionBody, Claim } from "../claims/types.ts";
import type { Database } from "../database/database.ts";
import { checkId } from "../input/checks.ts";
import { checkJson } from "../input/json.ts";
import { BATCH_BYTES, retryWhileBusy, writeInOrder } from "./batch-writes.ts";
import type { Reporter } from "./reporter.ts";
import { Source } from "./source.ts";
import { type Batch, type RowReader, Table, type TableOptions } from "./table.ts";

const BATCH_ROWS = 1000;
const CACHED_SIGNERS = 50_000;
/** A row with no time gets a fixed one, so that it makes the same claim each time it is imported. */
const NO_TIME = "1970-01-01T00:00:00Z";

/** The flags of `import-votes`. */
export interface VoteImportOptions extends TableOptions {
  predicate: string;
  subject: string;
  agent: string;
  object: string;
  time?: string;
  realm?: string;
}

/** What importing votes needs of a `Database` or a client. Only a `Database` has `settings`. */
interface VoteTarget {
  claims: Pick<Database["claims"], "assert">;
  settings?: Pick<Database["settings"], "realm">;
}

/** Supplies the signing secret and the database. Neither is asked for until the file has passed its check. */
interface VoteDestination {
  loadSecret(): Promise<string>;
  withTarget(write: (target: VoteTarget) => Promise<void>): Promise<void>;
}

/** What an import of votes did. */
export interface VoteImport {
  rows: number;
  imported: number;
  /** Rows whose claim was there already. */
  duplicates: number;
  skipped: number;
}

interface Answer {
  worker: string;
  subject: string;
  object: Json;
  time: string;
}

function answerReader(table: Table, hasTime: boolean): RowReader<Answer> {
  const [subjectColumn = "", , objectColumn = "", timeColumn = ""] = table.columns;
  const readWorker = table.ids(1);
  const readTime = hasTime ? table.times(3) : undefined;
  const latestMs = Date.now() + LIMITS.clockSkewMs;
  return (row) => {
    const [subjectCell, , objectCell] = row.cells;
    if (subjectCell === undefined) throw invalid(subjectColumn, "is blank");
    if (objectCell === undefined) throw invalid(objectColumn, "is blank");
    const subject = typeof subjectCell === "string" ? subjectCell : checkId(subjectColumn, subjectCell);
    // CSV has only text, and the same answers must be the same objects in every form of the file.
    const object = (typeof objectCell === "object" ? objectCell : String(objectCell)) as Json;
    checkJson(objectColumn, object);
    const timeMs = readTime?.(row);
    if (timeMs !== undefined && timeMs > latestMs) throw invalid(timeColumn, `${formatTime(timeMs)} is in the future`);
    const time = timeMs === undefined ? NO_TIME : formatTime(timeMs);
    return { worker: readWorker(row), subject: checkText(subjectColumn, subject, TEXT_BYTES.subject), object, time };
  };
}

/** Signs each answer as an assertion by its worker, and yields the claims in batches that fit a request. */
async function* signAnswers(
  batches: AsyncIterable<Batch<Answer>>,
  predicate: string,
  secret: string,
  realm: string | undefined,
): AsyncGenerator<Claim<AssertionBody>[]> {
  const signers = new LRUCache<string, Promise<Signer>>({
    max: CACHED_SIGNERS,
    memoMethod: async (worker) => createSigner(await deriveSecretKey(secret, worker), { realm }),
  });
  for await (const { items } of batches) {
    const claims = await Promise.all(
      items.map(async ({ worker, ...answer }) => (await signers.memo(worker)).assertion({ ...answer, predicate })),
    );
    let batch: Claim<AssertionBody>[] = [];
    let batchBytes = 0;
    for (const claim of claims) {
      const bytes = encodeJson(claim).length + 1;
      if (batchBytes + bytes > BATCH_BYTES) {
        yield batch;
        [batch, batchBytes] = [[], 0];
      }
      batch.push(claim);
      batchBytes += bytes;
    }
    if (batch.length > 0) yield batch;
  }
}

/** Stores claims, and returns how many were there already. */
async function store(target: VoteTarget, claims: readonly Claim<AssertionBody>[]): Promise<number> {
  const receipt = await retryWhileBusy(() =>
    target.claims.assert(claims).catch((error: unknown) => {
      // One worker's claims in this batch exceed its whole quota. Waiting will not help, but a smaller batch may.
      const isTooMany = error instanceof EbbdbError && error.code === "rate_limited" && error.field === "agent";
      if (isTooMany && claims.length > 1) return undefined;
      throw isTooMany ? new EbbdbError("forbidden", error.message) : error;
    }),
  );
  if (receipt !== undefined) return receipt.duplicates;
  const half = claims.length >> 1;
  return (await store(target, claims.slice(0, half))) + (await store(target, claims.slice(half)));
}

/** Checks a whole file of answers and then stores them. Running it again finishes it, and counts nothing twice. */
export async function importVotes(
  file: string,
  options: VoteImportOptions,
  reporter: Reporter,
  destination: VoteDestination,
): Promise<VoteImport> {
  const predicate = checkText("--predicate", options.predicate, TEXT_BYTES.predicate);
  const columns = (["subject", "agent", "object", "time"] as const).flatMap((flag) => {
    const name = options[flag];
    return name === undefined ? [] : [{ flag: `--${flag}`, name }];
  });
  const source = await Source.open(file, options.encoding);
  try {
    const table = new Table(source, columns, options, reporter);
    const read = answerReader(table, options.time !== undefined);
    const { rows, skipped } = await table.check(read);
    const secret = await destination.loadSecret();
    let duplicates = 0;
    await destination.withTarget(async (target) => {
      const realm = options.realm ?? target.settings?.realm;
      await writeInOrder(signAnswers(table.batches(read, BATCH_ROWS), predicate, secret, realm), async (claims) => {
        duplicates += await store(target, claims);
      });
    });
    return { rows, imported: rows - skipped - duplicates, duplicates, skipped };
  } finally {
    await source.close();
  }
}
