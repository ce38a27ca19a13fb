import { type Command, Option } from "commander";
import { sleep, systemClock } from "../base/clock.ts";
import { EbbdbError } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { LENSES } from "../claims/lens-names.ts";
import type { LensOptions, Resolution } from "../claims/lens-types.ts";
import { addCommand, addTargetOptions, parseTime, type TargetOptions } from "./options.ts";
import { formatTable, printAnswer, printNote } from "./output.ts";
import { type Target, withTarget } from "./target.ts";

interface ResolveOptions extends TargetOptions, LensOptions {
  predicate: string;
  subject?: string;
}

type Row = Pick<Resolution, "subject" | "object" | "confidence"> & Partial<Pick<Resolution, "conflict" | "candidates">>;

/** Retries for as long as the learned lens is being fitted. */
async function retryWhileFitting<Answer>(ask: () => Promise<Answer>): Promise<Answer> {
  for (;;) {
    try {
      return await ask();
    } catch (error) {
      if (!(error instanceof EbbdbError) || error.code !== "unavailable" || error.field !== "lens") throw error;
      printNote("Still fitting the learned lens.");
      await sleep(systemClock, error.retryAfterMs ?? 0);
    }
  }
}

/** Fetches the objects that a `skeptic` answer had no room for. No other lens has its candidates printed. */
async function withOmitted(claims: Target["claims"], { omitted = [], ...answer }: Resolution): Promise<Resolution> {
  for (const candidate of answer.lens === "skeptic" ? omitted : []) {
    const assertion = await claims.getAssertion(candidate.hash);
    if (assertion === undefined) throw new EbbdbError("not_found", `there is no assertion ${candidate.hash}`);
    answer.candidates.push({ object: assertion.body.object, ...candidate });
  }
  return answer;
}

async function* resolutions({ claims }: Target, options: ResolveOptions): AsyncGenerator<Resolution> {
  const { subject, predicate, lens, asOf, halfLife, pack, includeSuperseded } = options;
  const query = { predicate, lens, asOf, halfLife, pack, includeSuperseded, fresh: true };
  if (subject !== undefined) {
    yield await withOmitted(claims, await retryWhileFitting(() => claims.resolve({ ...query, subject })));
    return;
  }
  let cursor: string | undefined;
  do {
    const page = await retryWhileFitting(() => claims.resolveAll({ ...query, limit: LIMITS.pageItems, cursor }));
    yield* page.resolutions;
    cursor = page.next ?? undefined;
  } while (cursor !== undefined);
}

function describe(rows: readonly Row[]): string {
  const format = (object: unknown): string => (typeof object === "string" ? object : JSON.stringify(object));
  if (rows.length === 0) return "";
  if (rows[0]?.candidates === undefined) {
    const lines = rows.map(({ subject, object, confidence }) => [subject, format(object), confidence ?? 0]);
    return formatTable(["subject", "object", "confidence"], lines);
  }
  const lines = rows.flatMap(({ subject, conflict = 0, candidates = [] }) =>
    candidates.map(({ object, support }) => [subject, format(object), support, conflict]),
  );
  return formatTable(["subject", "object", "support", "conflict"], lines);
}

/** Adds `ebbdb resolve`. */
export function register(program: Command): void {
  const command = addCommand(program, "resolve", "Answer a predicate through a lens, for one subject or for all", [
    "resolve --predicate genre --lens learned --json",
    "resolve --predicate genre --subject song-17 --lens skeptic",
    "resolve --predicate genre --lens authority --pack staff --url http://127.0.0.1:7070",
  ])
    .requiredOption("--predicate <name>", "the predicate to answer")
    .option("--subject <subject>", "one subject (default: every subject that has the predicate)")
    .addOption(new Option("--lens <lens>", "how to settle conflicts (default: consensus)").choices(LENSES))
    .option("--as-of <time>", "answer from what had been committed by then", parseTime)
    .option("--half-life <length>", "let old votes fade, such as 7d")
    .option("--pack <name>", "count only the agents in this pack")
    .option("--include-superseded", "count superseded assertions and epochs too");
  addTargetOptions(command).action((options: ResolveOptions) =>
    withTarget(options, async (target) => {
      const rows: Row[] = [];
      for await (const { subject, object, confidence, lens, conflict, candidates } of resolutions(target, options)) {
        rows.push({ subject, object, confidence, ...(lens === "skeptic" && { conflict, candidates }) });
      }
      printAnswer(options, rows, describe);
      if (rows.length === 0)
        printNote(`No assertion that counts has the predicate ${JSON.stringify(options.predicate)}.`);
    }),
  );
}
