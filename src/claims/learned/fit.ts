import type { Ballot } from "../ballot.ts";
import type { Pacer } from "../pacer.ts";
import { ClassModel, sharedClasses } from "./class-model.ts";
import { backingOf, type Crowd, type Question } from "./crowd.ts";
import { Accuracies, add, at, type Belief, type Model, normalise } from "./model.ts";
import { OpenModel } from "./open-model.ts";

const MAX_ROUNDS = 50;
/** The fit ends once a round moves the average belief by less than this. */
const SETTLED = 1e-4;
/** The priors' strengths are chosen again after each of these rounds. */
const TUNING_ROUNDS = [1, 4, 9];
const TUNING_ANSWERS = 20_000;
const STRENGTHS = [1, 2, 4, 8, 16, 32, 64, 128];
/** A log-normal belief about a strength, which decides where there is too little data to. */
const strengthPenalty = (value: number): number => Math.log(value / 8) ** 2 / 2;

const NO_BELIEF: Belief = new Float64Array();

interface Entry {
  question: Question;
  /** What is counted in the model: the gold answer, if there is one. */
  belief: Belief;
  /** What the votes say, with no sight of this question's gold answer. */
  inferred: Belief;
}

function isSame(left: Question, right: Question): boolean {
  return (
    left.objects.join() === right.objects.join() &&
    left.answers.length === right.answers.length &&
    left.answers.every(({ agent, candidate, weight }, index) => {
      const other = right.answers[index];
      return agent === other?.agent && candidate === other.candidate && weight === other.weight;
    })
  );
}

/**
 * The agents' reliability on one predicate, and from it the likely answers.
 *
 * Each question is judged by what all the other questions say of its agents (collapsed variational inference), so an
 * agent is never believed on the strength of the very answer in doubt, and a gold answer is not given away by its own result.
 * There is no randomness: the same ballots in the same order give the same fit.
 */
export class Fit {
  readonly #crowd: Crowd;
  readonly #model: Model;
  readonly #pacer: Pacer;
  readonly #entries: Entry[];

  private constructor(crowd: Crowd, pacer: Pacer) {
    const classes = sharedClasses(crowd);
    this.#crowd = crowd;
    this.#pacer = pacer;
    this.#entries = crowd.questions.map((question) => ({ question, belief: NO_BELIEF, inferred: NO_BELIEF }));
    this.#model = classes
      ? new ClassModel(crowd, classes)
      : new OpenModel(new Accuracies(crowd.agentCount), crowd.objectCount);
  }

  /** Learns from a crowd, resting as often as the pacer says. */
  static async of(crowd: Crowd, pacer: Pacer): Promise<Fit> {
    const fromVotes = await new Fit(crowd, pacer).#learn(false);
    const goldShare = fromVotes.#goldShare();
    if (!(goldShare < 0.5)) return fromVotes;
    // Where liars are the majority, a fit that starts from the votes settles on their story, and a little gold cannot
    // pull it out again.
    const fromGold = await new Fit(crowd, pacer).#learn(true);
    return fromGold.#goldShare() > goldShare ? fromGold : fromVotes;
  }

  /** The mean probability that the fit gives to gold answers; NaN if there are none. */
  #goldShare(): number {
    const graded = this.#entries.filter(({ question }) => question.gold !== undefined);
    return graded.reduce((sum, { belief, inferred }) => sum + at(inferred, belief.indexOf(1)), 0) / graded.length;
  }

  async #learn(goldFirst: boolean): Promise<this> {
    await this.#start(goldFirst);
    for (let round = 0; round < MAX_ROUNDS; round++) {
      const change = await this.#round();
      if (TUNING_ROUNDS.includes(round)) await this.#tune();
      else if (change < SETTLED && round > Math.min(...TUNING_ROUNDS)) break;
    }
    return this;
  }

  /** First beliefs come from the priors, under which all agents are alike, or from the priors and the gold answers. */
  async #start(goldFirst: boolean): Promise<void> {
    const model = this.#model;
    const each = async (visit: (entry: Entry, gold: number | undefined) => void): Promise<void> => {
      for (const entry of this.#entries) {
        visit(entry, model.hypothesesOf(entry.question).ofGold);
        if (this.#pacer.spent(4 + entry.question.answers.length * entry.belief.length)) await this.#pacer.rest();
      }
    };
    await each((entry, gold) => {
      entry.belief = new Float64Array(model.hypothesesOf(entry.question).count);
      if (gold === undefined) return;
      entry.belief[gold] = 1;
      if (goldFirst) model.count(entry.question, entry.belief, 1);
    });
    await each((entry, gold) => {
      if (gold !== undefined) return;
      entry.belief = model.score(entry.question);
      normalise(entry.belief);
    });
    await each(({ question, belief }, gold) => {
      if (gold === undefined || !goldFirst) model.count(question, belief, 1);
    });
  }

  async #round(): Promise<number> {
    const model = this.#model;
    let change = 0;
    for (const entry of this.#entries) {
      const { question, belief } = entry;
      model.count(question, belief, -1);
      entry.inferred = model.score(question);
      normalise(entry.inferred);
      if (question.gold === undefined) entry.belief = entry.inferred;
      model.count(question, entry.belief, 1);
      for (const [index, before] of belief.entries()) change += Math.abs(at(entry.belief, index) - before);
      if (this.#pacer.spent(4 + question.answers.length * belief.length)) await this.#pacer.rest();
    }
    return change / Math.max(1, this.#entries.length);
  }

  /** Gives each prior the strength under which the other questions best predict each question's answers. */
  async #tune(): Promise<void> {
    const model = this.#model;
    const stride = Math.ceil(this.#crowd.answerCount / TUNING_ANSWERS);
    const sample = this.#entries.filter((_, index) => index % stride === 0);
    for (const strength of model.strengths) {
      const values = STRENGTHS.filter((value) => value >= (strength.least ?? 0));
      const evidence = Float64Array.from(values, (value) => -strengthPenalty(value));
      for (const { question, belief } of sample) {
        const { ofGold } = model.hypothesesOf(question);
        model.count(question, belief, -1);
        for (const [index, value] of values.entries()) {
          strength.value = value;
          const scores = model.score(question);
          add(evidence, index, ofGold === undefined ? normalise(scores) : at(scores, ofGold));
        }
        model.count(question, belief, 1);
        if (this.#pacer.spent(4 * (4 + question.answers.length * belief.length))) await this.#pacer.rest();
      }
      strength.value = at(values, evidence.indexOf(Math.max(...evidence)));
    }
  }

  /** The probability of each of a ballot's candidates. The ballot may be newer than the fit, or not part of it. */
  probabilities(ballot: Ballot): number[] {
    const question = this.#crowd.questionOf(ballot);
    const entry = this.#entries[this.#crowd.indexOf(ballot.subject) ?? -1];
    const isUnknown = this.#model instanceof ClassModel && !this.#model.covers(question);
    const model = isUnknown ? new OpenModel(this.#model.accuracies, this.#crowd.objectCount) : this.#model;
    let belief = entry?.inferred;
    if (entry === undefined || belief === undefined || !isSame(entry.question, question)) {
      belief = model.score(question);
      normalise(belief);
    }
    // Rare objects share one hypothesis, and split it by their backing.
    const { count, ofCandidates } = model.hypothesesOf(question);
    const backing = backingOf(question).map((weight) => weight + 1e-9);
    const shared = new Float64Array(count);
    for (const [candidate, hypothesis] of ofCandidates.entries()) add(shared, hypothesis, at(backing, candidate));
    return ofCandidates.map(
      (hypothesis, candidate) => at(belief, hypothesis) * (at(backing, candidate) / at(shared, hypothesis)),
    );
  }

  /** How often an agent is expected to be right. */
  reliability(agent: string): number {
    return this.#model.accuracies.of(this.#crowd.agentOf(agent));
  }
}
