import type { Ballot } from "../ballot.ts";

/** What one agent says of one candidate. A negative weight rejects it. An agent's weights add up to at most 1. */
export interface Answer {
  agent: number;
  candidate: number;
  weight: number;
}

/** A ballot in numbers. Agent 0 and object 0 stand for any that the crowd has not seen. */
export interface Question {
  /** The object of each candidate. */
  objects: number[];
  answers: Answer[];
  gold: number | undefined;
}

/** The ballots of one predicate, as a model learns from them. */
export class Crowd {
  readonly questions: Question[] = [];
  answerCount = 0;
  readonly #agents = new Map<string, number>();
  readonly #objects = new Map<string, number>();
  readonly #subjects = new Map<string, number>();

  /** Counting the unseen one. */
  get agentCount(): number {
    return this.#agents.size + 1;
  }

  /** Counting the unseen one. */
  get objectCount(): number {
    return this.#objects.size + 1;
  }

  add(ballot: Ballot): void {
    if (ballot.candidates.length === 0) return;
    const enrol = (names: Map<string, number>, name: string): void => {
      if (!names.has(name)) names.set(name, names.size + 1);
    };
    for (const { objectHash, stances } of ballot.candidates) {
      enrol(this.#objects, objectHash);
      for (const [agent] of stances) enrol(this.#agents, agent);
    }
    if (ballot.gold !== null) enrol(this.#objects, ballot.gold);
    const question = this.questionOf(ballot);
    this.#subjects.set(ballot.subject, this.questions.push(question) - 1);
    this.answerCount += question.answers.length;
  }

  agentOf(agent: string): number {
    return this.#agents.get(agent) ?? 0;
  }

  /** Where a subject is among the questions, if it is. */
  indexOf(subject: string): number | undefined {
    return this.#subjects.get(subject);
  }

  /** An agent that backs something has given its answer, and what it opposes besides adds nothing. */
  questionOf({ candidates, gold }: Ballot): Question {
    const backing = new Map<string, number>();
    const opposition = new Map<string, number>();
    for (const { stances } of candidates) {
      for (const [agent, value] of stances) {
        const totals = value > 0 ? backing : opposition;
        totals.set(agent, (totals.get(agent) ?? 0) + Math.abs(value));
      }
    }
    const answers: Answer[] = [];
    for (const [candidate, { stances }] of candidates.entries()) {
      for (const [agent, value] of stances) {
        if (value === 0 || (value < 0 && backing.has(agent))) continue;
        const total = (value > 0 ? backing : opposition).get(agent) ?? 1;
        answers.push({ agent: this.agentOf(agent), candidate, weight: value / Math.max(1, total) });
      }
    }
    const objects = candidates.map(({ objectHash }) => this.#objects.get(objectHash) ?? 0);
    return { objects, answers, gold: gold === null ? undefined : (this.#objects.get(gold) ?? 0) };
  }
}

/** For each candidate, the weight of the answers that back it. */
export function backingOf({ objects, answers }: Question): number[] {
  const backing = objects.map(() => 0);
  for (const { candidate, weight } of answers) if (weight > 0) backing[candidate] = (backing[candidate] ?? 0) + weight;
  return backing;
}
