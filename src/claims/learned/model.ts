import type { Question } from "./crowd.ts";

/** The probability of each of a model's hypotheses about one question's true answer. */
export type Belief = Float64Array;

/** How many observations a prior is worth. The fit picks the value that best predicts the crowd's answers. */
export interface Strength {
  value: number;
  /** The fit picks no value below this. */
  least?: number;
}

/** An account of how agents come to their answers. All it has learned is sums over questions, which can be undone. */
export interface Model {
  readonly accuracies: Accuracies;
  readonly strengths: readonly Strength[];
  /** The hypothesis that each candidate is the true answer. */
  hypothesesOf(question: Question): { count: number; ofCandidates: number[]; ofGold: number | undefined };
  /** Adds a question to the sums, or takes it out again. */
  count(question: Question, belief: Belief, sign: 1 | -1): void;
  /** For each hypothesis, the logarithm of the probability of it and of the question's answers. */
  score(question: Question): Float64Array;
}

/** Before any evidence, agents are taken to be right more often than not. That is all that tells true from false. */
const PRIOR_ACCURACY = 0.7;
const PRIOR_ANSWERS = 10;

/** Reads a sum. */
export function at(sums: ArrayLike<number>, index: number): number {
  return sums[index] as number;
}

/** Adds to a sum. */
export function add(sums: Float64Array, index: number, amount: number): void {
  sums[index] = at(sums, index) + amount;
}

/** Turns scores into a belief in place, and gives the logarithm of their total. */
export function normalise(scores: Float64Array): number {
  const top = scores.reduce((most, score) => Math.max(most, score), -Infinity);
  let total = 0;
  for (let index = 0; index < scores.length; index++) {
    scores[index] = Math.exp(at(scores, index) - top);
    total += at(scores, index);
  }
  for (let index = 0; index < scores.length; index++) scores[index] = at(scores, index) / total;
  return top + Math.log(total);
}

/** How often each agent is right, drawn toward the whole crowd's rate until it has a record of its own. */
export class Accuracies {
  /**
   * Under a weaker prior, luck feeds itself: an agent that is believed a little wins its questions, is believed more,
   * and makes the agents look different enough to call for a weaker prior still.
   */
  readonly strength: Strength = { value: 16, least: 16 };
  readonly #right: Float64Array;
  readonly #answers: Float64Array;
  #allRight = 0;
  #allAnswers = 0;

  constructor(agentCount: number) {
    this.#right = new Float64Array(agentCount);
    this.#answers = new Float64Array(agentCount);
  }

  /** Counts an answer that is right with this probability. A negative weight takes it out. */
  count(agent: number, weight: number, right: number): void {
    add(this.#right, agent, weight * right);
    add(this.#answers, agent, weight);
    this.#allRight += weight * right;
    this.#allAnswers += weight;
  }

  get ofCrowd(): number {
    return (this.#allRight + PRIOR_ANSWERS * PRIOR_ACCURACY) / (this.#allAnswers + PRIOR_ANSWERS);
  }

  of(agent: number): number {
    const { value } = this.strength;
    const accuracy = (at(this.#right, agent) + value * this.ofCrowd) / (at(this.#answers, agent) + value);
    // Sums that are added to and taken from can end a hair outside their range.
    return Math.min(1 - 1e-9, Math.max(1e-9, accuracy));
  }
}
