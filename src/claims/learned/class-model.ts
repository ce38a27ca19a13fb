import type { Crowd, Question } from "./crowd.ts";
import { Accuracies, add, at, type Belief, type Model, type Strength } from "./model.ts";

const MAX_CLASSES = 32;
/** The share of all answers that must back a shared class. */
const MIN_COVERAGE = 0.9;
/** The most cells in all agents' confusion matrices together. */
const MAX_CELLS = 4_000_000;

/** The objects that recur across subjects, if they account for nearly all answers. */
export function sharedClasses(crowd: Crowd): number[] | undefined {
  const subjects = new Float64Array(crowd.objectCount);
  const backing = new Float64Array(crowd.objectCount);
  let total = 0;
  for (const { objects, answers } of crowd.questions) {
    for (const object of objects) add(subjects, object, 1);
    for (const { candidate, weight } of answers) {
      total += Math.abs(weight);
      if (weight > 0) add(backing, at(objects, candidate), weight);
    }
  }
  const room = Math.min(MAX_CLASSES, Math.floor(Math.sqrt(MAX_CELLS / crowd.agentCount))) - 1;
  const classes = [...subjects.keys()]
    .filter((object) => at(subjects, object) > 1)
    .sort((left, right) => at(backing, right) - at(backing, left) || left - right)
    .slice(0, Math.max(0, room));
  const covered = classes.reduce((sum, object) => sum + at(backing, object), 0);
  return classes.length > 1 && covered >= MIN_COVERAGE * total ? classes : undefined;
}

/**
 * Dawid and Skene's model, for a few classes that all subjects share: each agent has a confusion matrix.
 *
 * Its prior has three levels, so that an agent with few answers borrows what it lacks. A row of the agent's matrix is
 * drawn toward the crowd's row, tilted by the agent's overall accuracy; that accuracy is drawn toward the crowd's; and
 * the crowd's row is drawn toward errors that are spread evenly.
 */
export class ClassModel implements Model {
  readonly accuracies: Accuracies;
  readonly strengths: readonly Strength[];
  readonly #agentStrength: Strength = { value: 8 };
  readonly #crowdStrength: Strength = { value: 8 };
  readonly #classes: Map<number, number>;
  /** The shared classes, then one for every rare object if there are any. */
  readonly #size: number;
  /** By agent, true class and answer; and the totals of its rows. */
  readonly #cells: Float64Array;
  readonly #rows: Float64Array;
  /** The same for the crowd. */
  readonly #crowdCells: Float64Array;
  readonly #crowdRows: Float64Array;
  readonly #truths: Float64Array;

  constructor(crowd: Crowd, classes: readonly number[]) {
    const size = classes.length + Number(crowd.objectCount - 1 > classes.length);
    this.accuracies = new Accuracies(crowd.agentCount);
    this.strengths = [this.accuracies.strength, this.#agentStrength];
    this.#classes = new Map(classes.map((object, index) => [object, index]));
    this.#size = size;
    this.#cells = new Float64Array(crowd.agentCount * size * size);
    this.#rows = new Float64Array(crowd.agentCount * size);
    this.#crowdCells = new Float64Array(size * size);
    this.#crowdRows = new Float64Array(size);
    this.#truths = new Float64Array(size);
  }

  /** Whether every object of a question has a class. One that is newer than the fit may not. */
  covers({ objects }: Question): boolean {
    return this.#size > this.#classes.size || objects.every((object) => this.#classes.has(object));
  }

  #classOf(object: number): number {
    return this.#classes.get(object) ?? this.#size - 1;
  }

  hypothesesOf({ objects, gold }: Question): ReturnType<Model["hypothesesOf"]> {
    const ofCandidates = objects.map((object) => this.#classOf(object));
    return { count: this.#size, ofCandidates, ofGold: gold === undefined ? undefined : this.#classOf(gold) };
  }

  count({ objects, answers }: Question, belief: Belief, sign: 1 | -1): void {
    const size = this.#size;
    for (let truth = 0; truth < size; truth++) add(this.#truths, truth, sign * at(belief, truth));
    for (const { agent, candidate, weight } of answers) {
      const answer = this.#classOf(at(objects, candidate));
      this.accuracies.count(agent, sign * Math.abs(weight), weight > 0 ? at(belief, answer) : 1 - at(belief, answer));
      if (weight < 0) continue;
      for (let truth = 0; truth < size; truth++) {
        const amount = sign * weight * at(belief, truth);
        add(this.#cells, (agent * size + truth) * size + answer, amount);
        add(this.#rows, agent * size + truth, amount);
        add(this.#crowdCells, truth * size + answer, amount);
        add(this.#crowdRows, truth, amount);
      }
    }
  }

  #crowdRate(truth: number, answer: number, accuracy: number): number {
    const size = this.#size;
    const strength = this.#crowdStrength.value * size;
    const even = truth === answer ? accuracy : (1 - accuracy) / (size - 1);
    return (at(this.#crowdCells, truth * size + answer) + strength * even) / (at(this.#crowdRows, truth) + strength);
  }

  score({ objects, answers }: Question): Float64Array {
    const size = this.#size;
    const strength = this.#agentStrength.value;
    const typical = this.accuracies.ofCrowd;
    const scores = this.#truths.map((count) => Math.log(count + this.#crowdStrength.value));
    const recalls = scores.map((_, truth) => this.#crowdRate(truth, truth, typical));
    for (const { agent, candidate, weight } of answers) {
      const answer = this.#classOf(at(objects, candidate));
      const accuracy = this.accuracies.of(agent);
      const tilt = (accuracy * (1 - typical)) / ((1 - accuracy) * typical);
      for (let truth = 0; truth < size; truth++) {
        if (weight < 0) {
          add(scores, truth, -weight * Math.log(truth === answer ? 1 - accuracy : accuracy));
          continue;
        }
        const recall = at(recalls, truth);
        const tilted = truth === answer ? recall * tilt : this.#crowdRate(truth, answer, typical);
        const prior = tilted / (recall * tilt + 1 - recall);
        const row = agent * size + truth;
        const rate =
          (Math.max(0, at(this.#cells, row * size + answer)) + strength * prior) / (at(this.#rows, row) + strength);
        add(scores, truth, weight * Math.log(rate));
      }
    }
    return scores;
  }
}
