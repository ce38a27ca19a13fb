import type { Clock } from "../base/clock.ts";
import { EbbdbError, invalid, show } from "../base/errors.ts";
import { LIMITS } from "../base/limits.ts";
import { formatTime, parseDuration } from "../base/time.ts";
import { PageBudget } from "../operations/page-budget.ts";
import type { Slice, SliceRequest } from "../operations/slice.ts";
import type { Ballot, Standings, View } from "./ballot.ts";
import type { ClaimStoreMethods } from "./claim-store.ts";
import { type CurrentFit, Fitter } from "./learned/fitter.ts";
import type { AuditEntry, Lens, LensOptions, Resolution } from "./lens-types.ts";
import { byProbability, byRecency, bySupport, withObjects } from "./lenses.ts";
import { Pacer } from "./pacer.ts";
import { findTrust } from "./trust.ts";
import type { AgentTrust } from "./trust-types.ts";
import type { Topic } from "./types.ts";

/** How many candidates an audit entry, or an answer in a list of answers, shows. */
const BRIEF_CANDIDATES = 10;
const DEFAULT_CANDIDATES = 100;
const SUBJECTS_AT_ONCE = 16;

/** A request's options, checked and looked up once for all of its subjects. */
interface Plan {
  lens: Lens;
  view: View;
  nowMs: number;
  halfLifeMs: number | undefined;
  learned: CurrentFit | undefined;
  /** The options, as the audit trail shows them. */
  noted: Pick<AuditEntry, "halfLife" | "pack" | "includeSuperseded">;
}

function checkHalfLife(halfLife: string | undefined, lens: Lens): number | undefined {
  if (halfLife === undefined) return undefined;
  if (lens === "recency" || lens === "learned")
    throw invalid("halfLife", `has no meaning for the ${lens} lens; drop it`);
  const ms = parseDuration(halfLife);
  if (ms !== undefined && ms > 0) return ms;
  throw invalid("halfLife", `expected a length such as 30m, 24h or 7d, got ${show(halfLife)}`);
}

/** Answers questions through the lenses. It works the same on one engine and across shards. */
export class Resolver {
  readonly #service: ClaimStoreMethods;
  readonly #now: () => number;
  readonly #fitter: Fitter;
  readonly #pacer: Pacer;

  constructor(service: ClaimStoreMethods, now: () => number, clock: Clock) {
    this.#service = service;
    this.#now = now;
    this.#fitter = new Fitter(service, clock);
    this.#pacer = new Pacer(clock, 1000);
  }

  async #plan(options: LensOptions): Promise<Plan> {
    const { predicate, lens, halfLife, pack, fresh, includeSuperseded, asOf: asOfMs } = options;
    const halfLifeMs = checkHalfLife(halfLife, lens);
    const agents = pack === undefined ? undefined : await this.#members(pack, asOfMs);
    const view = { asOfMs, includeSuperseded, agents };
    const learned = lens === "learned" ? await this.#fitter.current(predicate, view, fresh) : undefined;
    const noted = {
      ...(halfLife && { halfLife }),
      ...(pack && { pack }),
      ...(includeSuperseded && { includeSuperseded }),
    };
    return { lens, view, nowMs: this.#now(), halfLifeMs, learned, noted };
  }

  async #members(name: string, asOfMs: number | undefined): Promise<string[]> {
    const [rule] = await this.#service.findRules([{ type: "pack", name }], asOfMs);
    if (rule?.type === "pack") return rule.agents;
    const problem = asOfMs === undefined ? "is not a pack" : "was not a pack at `asOf`";
    throw invalid("pack", `${show(name)} ${problem}; GET /v1/packs lists them`);
  }

  async #trustIn(ballot: Ballot, asOfMs: number | undefined): Promise<(agent: string) => number> {
    const agents = new Set(ballot.candidates.flatMap(({ stances }) => stances.map(([agent]) => agent)));
    const found = await findTrust(this.#service, this.#pacer, [...agents], asOfMs);
    const trust = new Map(found.map(({ agent, trust }) => [agent, trust]));
    return (agent) => trust.get(agent) ?? 0;
  }

  async #standings(topic: Topic, plan: Plan, limit: number): Promise<Standings> {
    const { lens, view, halfLifeMs, learned } = plan;
    const service = this.#service;
    const isPlain = halfLifeMs === undefined && view.asOfMs === undefined && !view.includeSuperseded && !view.agents;
    if (isPlain && (lens === "consensus" || lens === "skeptic")) return service.standings(topic, limit);

    const ballot = await service.ballot(topic, view);
    const fade = halfLifeMs === undefined ? undefined : { halfLifeMs, atMs: view.asOfMs ?? plan.nowMs };
    const trustOf = lens === "authority" ? await this.#trustIn(ballot, view.asOfMs) : undefined;
    let { placed, conflict } = bySupport(ballot.candidates, { trustOf, fade });
    if (lens === "recency") placed = byRecency(ballot.candidates, placed);
    if (learned) placed = byProbability(ballot.candidates, placed, learned.fit.probabilities(ballot));
    const shown = placed.slice(0, limit);
    const objects = await service.objects(
      topic.subject,
      shown.map(({ hash }) => hash),
    );
    return {
      ...withObjects(shown, objects),
      candidateCount: placed.length,
      conflict,
      asOfMs: fade?.atMs ?? ballot.asOfMs,
    };
  }

  async #answer(topic: Topic, plan: Plan, limit: number): Promise<[Resolution, AuditEntry] | undefined> {
    const { candidates, omitted, candidateCount, conflict, asOfMs } = await this.#standings(topic, plan, limit);
    if (candidateCount === 0) return undefined;
    const { lens } = plan;
    const { object = null, hash = null, confidence = null } = (lens === "skeptic" ? undefined : candidates[0]) ?? {};
    const stale = plan.learned && { stale: plan.learned.stale };
    const entry = {
      time: formatTime(plan.nowMs),
      ...topic,
      lens,
      asOf: formatTime(asOfMs),
      ...plan.noted,
      ...stale,
      hash,
      confidence,
      candidates: candidates.slice(0, BRIEF_CANDIDATES).map(({ hash, support, agents }) => ({ hash, support, agents })),
    };
    const shown = { candidates, ...(omitted && { omitted }), candidateCount };
    return [{ ...topic, lens, object, hash, confidence, conflict, ...shown, ...stale }, entry];
  }

  /** Answers one question, showing up to `limit` candidates. */
  async resolve(query: Topic & LensOptions & { limit?: number }): Promise<Resolution> {
    const topic = { subject: query.subject, predicate: query.predicate };
    const limit = query.limit ?? (query.lens === "skeptic" ? LIMITS.pageItems : DEFAULT_CANDIDATES);
    const answer = await this.#answer(topic, await this.#plan(query), limit);
    if (answer === undefined) {
      const question = `subject ${show(topic.subject)} and predicate ${show(topic.predicate)}`;
      throw new EbbdbError("not_found", `no assertion that counts here has ${question}`);
    }
    await this.#service.noteAnswers([answer[1]]);
    return answer[0];
  }

  /** Answers a slice of a predicate's subjects. One with no candidate has an undefined item. */
  async resolveAll(query: LensOptions & SliceRequest): Promise<Slice<Resolution | undefined>> {
    const { predicate, limit, afterKey } = query;
    const plan = await this.#plan(query);
    const subjects = await this.#service.subjects(predicate, { limit, afterKey });
    const entries: Slice<Resolution | undefined>["entries"] = [];
    const budget = new PageBudget();
    while (entries.length < subjects.entries.length) {
      const some = subjects.entries.slice(entries.length, entries.length + SUBJECTS_AT_ONCE);
      const answers = await Promise.all(
        some.map(({ item: subject }) => this.#answer({ subject, predicate }, plan, BRIEF_CANDIDATES)),
      );
      // The page ends here, and not in the caller, so that the audit trail holds only answers that were given.
      const given = some
        .map(({ key }, index) => ({ key, item: answers[index]?.[0] }))
        .filter(({ item }) => budget.admits(item));
      await this.#service.noteAnswers(answers.slice(0, given.length).flatMap((answer) => answer?.[1] ?? []));
      entries.push(...given);
      if (given.length < some.length) break;
      await this.#pacer.rest();
    }
    return { entries, more: subjects.more || entries.length < subjects.entries.length };
  }

  /** An agent's trust, and with a predicate its learned reliability. */
  async agent(agent: string, predicate: string | undefined, asOfMs: number | undefined): Promise<AgentTrust> {
    const [trust] = (await findTrust(this.#service, this.#pacer, [agent], asOfMs)) as [AgentTrust];
    if (predicate === undefined) return trust;
    const { fit } = await this.#fitter.current(predicate, { asOfMs }, false);
    return { ...trust, reliability: fit.reliability(agent) };
  }
}
