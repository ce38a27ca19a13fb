import { backingOf, type Question } from "./crowd.ts";
import { type Accuracies, add, at, type Belief, type Model, type Strength } from "./model.ts";

/** Before any evidence: how often two wrong answers to one question are the same, and how many pairs that is worth. */
const PRIOR_AGREEMENT = 0.25;
const PRIOR_PAIRS = 2;
const PRIOR_ERRORS = 10;
/** The least chance that a wrong answer is unlike all the others, however many there are. */
const MIN_NOVELTY = 0.25;

/**
 * For open-ended answers, very many classes, and votes for and against: each agent is right with one probability, and
 * the truth is a candidate or none of them.
 *
 * Agents that agree are evidence to the extent that wrong answers seldom coincide. How seldom is learned: almost never
 * for free text, always where there is one assertion to vote on, and often for an object that is a common mistake.
 */
export class OpenModel implements Model {
  readonly accuracies: Accuracies;
  readonly strengths: readonly Strength[];
  /** Wrong answers, by object and in all. */
  readonly #errors: Float64Array;
  #allErrors = 0;
  /** Pairs of wrong answers to one question, and those of them that agree. */
  #pairs = 0;
  #agreeingPairs = 0;

  constructor(accuracies: Accuracies, objectCount: number) {
    this.accuracies = accuracies;
    this.strengths = [accuracies.strength];
    this.#errors = new Float64Array(objectCount);
  }

  hypothesesOf({ objects, gold }: Question): ReturnType<Model["hypothesesOf"]> {
    const ofGold = gold === undefined ? undefined : [...objects, gold].indexOf(gold);
    return { count: objects.length + 1, ofCandidates: [...objects.keys()], ofGold };
  }

  count(question: Question, belief: Belief, sign: 1 | -1): void {
    for (const { agent, candidate, weight } of question.answers) {
      const isTrue = at(belief, candidate);
      this.accuracies.count(agent, sign * Math.abs(weight), weight > 0 ? isTrue : 1 - isTrue);
    }
    const backing = backingOf(question);
    const total = backing.reduce((sum, weight) => sum + weight, 0);
    // Pairs grow with the square of the answers. Scaled down, one large question cannot outweigh all the others.
    const pairsIn = (answers: number): number => (sign * answers * Math.max(0, answers - 1)) / Math.max(1, total);
    this.#pairs += at(belief, backing.length) * pairsIn(total);
    for (const [candidate, weight] of backing.entries()) {
      const isTrue = at(belief, candidate);
      add(this.#errors, at(question.objects, candidate), sign * weight * (1 - isTrue));
      this.#allErrors += sign * weight * (1 - isTrue);
      this.#pairs += isTrue * pairsIn(total - weight);
      this.#agreeingPairs += (1 - isTrue) * pairsIn(weight);
    }
  }

  score(question: Question): Float64Array {
    // Each candidate's odds against "none of them", which is the last hypothesis.
    const scores = new Float64Array(question.objects.length + 1);
    let ifNone = 0;
    for (const { agent, candidate, weight } of question.answers) {
      const accuracy = this.accuracies.of(agent);
      add(scores, candidate, weight * Math.log(accuracy / (1 - accuracy)));
      ifNone += Math.abs(weight) * Math.log(weight > 0 ? 1 - accuracy : accuracy);
    }
    const agreement = (this.#agreeingPairs + PRIOR_PAIRS * PRIOR_AGREEMENT) / (this.#pairs + PRIOR_PAIRS);
    const backing = backingOf(question);
    // If none is true, there is one more distinct mistake to explain. Were that free, a weak crowd would be best
    // explained as always wrong, and each vote would count against its own answer.
    const distinct = backing.reduce((sum, weight) => sum + Math.min(1, weight), 0);
    const novelty = Math.max(MIN_NOVELTY, 1 - Math.max(0, distinct - 1) * agreement);
    for (const [candidate, weight] of backing.entries()) {
      add(scores, candidate, -Math.min(1, weight) * Math.log(novelty));
      const popularity = at(this.#errors, at(question.objects, candidate)) / (this.#allErrors + PRIOR_ERRORS);
      add(scores, candidate, -Math.max(0, weight - 1) * Math.log(agreement + (1 - agreement) * popularity));
    }
    return scores.map((score) => score + ifNone);
  }
}
