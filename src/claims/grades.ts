import type { Ballot } from "./ballot.ts";
import { TABLE, topicOfKey } from "./layout.ts";
import { RULE_PREFIX } from "./rules.ts";
import type { Tables } from "./tables.ts";
import type { Grade } from "./trust-types.ts";
import type { Topic } from "./types.ts";

/** Gives a topic's ballot, now or at a commit time, or undefined if it had no gold answer. */
export type GoldBallots = (topic: Topic, asOfMs?: number) => Promise<Ballot | undefined>;

type Marks = Map<string, boolean>;

/**
 * Says who was right. An agent is right if it backs the gold answer more than any other, and wrong if it backs another
 * at least as much or opposes the gold answer. Opposing a wrong answer alone earns nothing, since anybody can.
 */
function mark(ballot: Ballot | undefined): Marks {
  const marks: Marks = new Map();
  const stances = ballot?.candidates.find((candidate) => candidate.objectHash === ballot.gold)?.stances ?? [];
  const onGold = new Map(stances.map(([agent, value]) => [agent, value]));
  for (const [agent, value] of onGold) if (value !== 0) marks.set(agent, value > 0);
  for (const candidate of ballot?.candidates ?? []) {
    if (candidate.objectHash === ballot?.gold) continue;
    for (const [agent, value] of candidate.stances) {
      if (value > 0 && value >= (onGold.get(agent) ?? 0)) marks.set(agent, false);
    }
  }
  return marks;
}

function count(grades: Map<string, Grade>, marks: Marks, sign: 1 | -1): void {
  for (const [agent, right] of marks) {
    const grade = grades.get(agent) ?? { agent, right: 0, wrong: 0 };
    grade[right ? "right" : "wrong"] += sign;
    if (grade.right + grade.wrong === 0) grades.delete(agent);
    else grades.set(agent, grade);
  }
}

/** Each agent's record on this engine's gold questions. Only the questions that changed are marked again. */
export class Grades {
  readonly #tables: Tables;
  readonly #ballots: GoldBallots;
  /** By topic key. */
  readonly #marks = new Map<string, Marks>();
  readonly #grades = new Map<string, Grade>();
  readonly #changed = new Set<string>();
  #allChanged = true;
  #turn: Promise<unknown> = Promise.resolve();
  #past: { asOfMs: number; grades: Map<string, Grade> } | undefined;

  constructor(tables: Tables, ballots: GoldBallots) {
    this.#tables = tables;
    this.#ballots = ballots;
  }

  /** Notes that the ballots of these topics have changed. */
  ballotsChanged(topics: ReadonlySet<string> | "all"): void {
    if (topics === "all") this.#allChanged = true;
    else if (this.#marks.size > 0) for (const topic of topics) if (this.#marks.has(topic)) this.#changed.add(topic);
  }

  /** Notes that a topic's gold answer has changed. */
  goldChanged(topic: string): void {
    if (!this.#allChanged) this.#changed.add(topic);
  }

  /** The keys of the topics that have, or once had, a gold answer. */
  *#goldTopics(): Generator<string> {
    for (const page of this.#tables.pages(TABLE.rules, RULE_PREFIX.gold, 256)) for (const row of page) yield row.suffix;
  }

  async #current(): Promise<Map<string, Grade>> {
    if (this.#allChanged) for (const topic of this.#goldTopics()) this.#changed.add(topic);
    this.#allChanged = false;
    for (const topic of [...this.#changed]) {
      // Both come before the recount, so that a change during it is noted for next time.
      this.#changed.delete(topic);
      const before = this.#marks.get(topic) ?? new Map();
      this.#marks.set(topic, before);
      try {
        const marks = mark(await this.#ballots(topicOfKey(topic)));
        count(this.#grades, before, -1);
        count(this.#grades, marks, 1);
        this.#marks.set(topic, marks);
      } catch (error) {
        this.#changed.add(topic);
        throw error;
      }
    }
    return this.#grades;
  }

  async #at(asOfMs: number): Promise<Map<string, Grade>> {
    if (this.#past?.asOfMs === asOfMs) return this.#past.grades;
    const grades = new Map<string, Grade>();
    for (const topic of this.#goldTopics()) count(grades, mark(await this.#ballots(topicOfKey(topic), asOfMs)), 1);
    this.#past = { asOfMs, grades };
    return grades;
  }

  /** The records of these agents, or of all. `asOfMs` must be before the newest commit, so that its answer is final. */
  of(agents: readonly string[] | null, asOfMs: number | undefined): Promise<Grade[]> {
    const answer = this.#turn.then(async () => {
      const grades = await (asOfMs === undefined ? this.#current() : this.#at(asOfMs));
      const found = agents === null ? [...grades.values()] : agents.flatMap((agent) => grades.get(agent) ?? []);
      return found.map((grade) => ({ ...grade }));
    });
    this.#turn = answer.catch(() => {});
    return answer;
  }
}
