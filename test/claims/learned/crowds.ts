// Crowds whose true answers are known, and two plain methods to measure the learned lens against.
// A crowd is { votes: [subject, worker, answer, weight?][], truth: Map<subject, answer> }.

import { readFileSync } from "node:fs";
import { sharedPath } from "../../support/shared-data.ts";

/** One of the public sets. */
export function publicCrowd(name) {
  const rows = (file) =>
    readFileSync(sharedPath(`votes/${file}.csv`), "utf8")
      .trim()
      .split(/\r?\n/)
      .slice(1)
      .map((line) => line.split(","));
  return { votes: rows(name), truth: new Map(rows(`${name}.truth`)) };
}

/** `worker(index)` gives a function from the true class and the subject to that worker's answer. */
function simulate(random, { subjects, workers, each, truthOf, worker, heavyTail = false }) {
  const people = Array.from({ length: workers }, (_, index) => worker(index));
  const [votes, truth] = [[], new Map()];
  for (let subject = 0; subject < subjects; subject++) {
    const answer = truthOf(subject);
    truth.set(`s${subject}`, String(answer));
    const chosen = new Set();
    while (chosen.size < each) chosen.add(Math.floor(random.next() ** (heavyTail ? 3 : 1) * workers));
    for (const index of chosen) votes.push([`s${subject}`, `w${index}`, String(people[index](answer, subject))]);
  }
  return { votes, truth };
}

const other = (random, classes, truth) => (truth + 1 + random.below(classes - 1)) % classes;
const skilled = (random, classes, accuracy) => (truth) =>
  random.chance(accuracy) ? truth : other(random, classes, truth);
const between = (random, low, high) => low + random.next() * (high - low);

/** Generators of crowds, by their shape. */
export const SHAPES = {
  "equal workers": (random) =>
    simulate(random, {
      subjects: 600,
      workers: 60,
      each: 5,
      truthOf: () => random.below(3),
      worker: () => skilled(random, 3, 0.7),
    }),
  "sparse workers": (random) =>
    simulate(random, {
      subjects: 600,
      workers: 1200,
      each: 5,
      heavyTail: true,
      truthOf: () => random.below(4),
      worker: () => skilled(random, 4, between(random, 0.4, 0.9)),
    }),
  "weak workers who answer a few times each": (random) =>
    simulate(random, {
      subjects: 800,
      workers: 1200,
      each: 5,
      truthOf: () => random.below(4),
      worker: () => skilled(random, 4, between(random, 0.3, 0.5)),
    }),
  "skewed classes": (random) =>
    simulate(random, {
      subjects: 1000,
      workers: 50,
      each: 3,
      truthOf: () => Number(random.chance(0.1)),
      worker: () => skilled(random, 2, between(random, 0.6, 0.9)),
    }),
  spammers: (random) =>
    simulate(random, {
      subjects: 600,
      workers: 40,
      each: 7,
      truthOf: () => random.below(3),
      worker: (index) => [() => 0, () => random.below(3), () => random.below(3)][index % 5] ?? skilled(random, 3, 0.85),
    }),
  adversaries: (random) =>
    simulate(random, {
      subjects: 600,
      workers: 30,
      each: 7,
      truthOf: () => random.below(2),
      worker: (index) => skilled(random, 2, index % 3 === 0 ? 0.1 : 0.8),
    }),
  "biased workers": (random) =>
    simulate(random, {
      subjects: 800,
      workers: 20,
      each: 5,
      truthOf: () => random.below(4),
      worker: () => {
        const [blind, usual] = [random.below(4), skilled(random, 4, 0.75)];
        return (truth) => (truth === blind && random.chance(0.8) ? (truth + 1) % 4 : usual(truth));
      },
    }),
  "hard questions": (random) =>
    simulate(random, {
      subjects: 600,
      workers: 100,
      each: 5,
      heavyTail: true,
      truthOf: () => random.below(4),
      worker: () => {
        const [easy, hard] = [between(random, 0.75, 0.95), between(random, 0.3, 0.6)].map((accuracy) =>
          skilled(random, 4, accuracy),
        );
        return (truth, subject) => (subject % 3 === 0 ? hard : easy)(truth);
      },
    }),
  "many classes": (random) =>
    simulate(random, {
      subjects: 600,
      workers: 40,
      each: 4,
      truthOf: () => random.below(120),
      worker: () => skilled(random, 120, between(random, 0.1, 0.9)),
    }),
  "weak workers and open-ended answers": (random) =>
    simulate(random, {
      subjects: 600,
      workers: 40,
      each: 3,
      truthOf: (subject) => `answer ${subject}`,
      worker: () => {
        const accuracy = between(random, 0.05, 0.7);
        return (truth, subject) => (random.chance(accuracy) ? truth : `mistake ${subject}.${random.below(8)}`);
      },
    }),
  "open-ended answers": (random) =>
    simulate(random, {
      subjects: 600,
      workers: 40,
      each: 4,
      truthOf: (subject) => `answer ${subject}`,
      worker: (index) => {
        const accuracy = between(random, 0.15, 0.9);
        if (index % 5 === 0) return () => "no idea";
        return (truth, subject) => (random.chance(accuracy) ? truth : `mistake ${subject}.${random.below(6)}`);
      },
    }),
};

/** The percentage right. `scores` maps each subject to its answers' scores; a tie gets fractional credit. */
export function accuracy(scores, truth) {
  let right = 0;
  for (const [subject, answer] of truth) {
    const entries = [...scores.get(subject)];
    const top = Math.max(...entries.map(([, score]) => score));
    const best = entries.filter(([, score]) => score >= top - 1e-12);
    if (best.some(([name]) => name === answer)) right += 1 / best.length;
  }
  return (100 * right) / truth.size;
}

/** Each subject's count of votes for each answer. */
export function majority(votes) {
  const scores = new Map();
  for (const [subject, , answer] of votes) {
    const counts = scores.get(subject) ?? new Map();
    scores.set(subject, counts.set(answer, (counts.get(answer) ?? 0) + 1));
  }
  return scores;
}

/** Dawid and Skene (1979) by expectation-maximisation: 50 rounds, smoothing 0.01. */
export function dawidSkene(votes) {
  const classes = [...new Set(votes.map((vote) => vote[2]))];
  const size = classes.length;
  const bySubject = [...Map.groupBy(votes, (vote) => vote[0])];
  const answers = bySubject.map(([, rows]) => rows.map(([, worker, answer]) => [worker, classes.indexOf(answer)]));
  const shares = (values) => {
    const total = values.reduce((sum, value) => sum + value);
    return values.map((value) => value / total);
  };
  let beliefs = answers.map((rows) => shares(classes.map((_, k) => rows.filter((row) => row[1] === k).length)));
  for (let round = 0; round < 50; round++) {
    const prior = shares(classes.map((_, k) => beliefs.reduce((sum, belief) => sum + belief[k], 0.01)));
    const counts = new Map();
    for (const [index, rows] of answers.entries()) {
      for (const [worker, answer] of rows) {
        if (!counts.has(worker))
          counts.set(
            worker,
            classes.map(() => new Array(size).fill(0.01)),
          );
        for (let k = 0; k < size; k++) counts.get(worker)[k][answer] += beliefs[index][k];
      }
    }
    const rates = new Map([...counts].map(([worker, matrix]) => [worker, matrix.map(shares)]));
    beliefs = answers.map((rows) =>
      shares(
        prior.map((share, k) =>
          rows.reduce((product, [worker, answer]) => product * rates.get(worker)[k][answer], share),
        ),
      ),
    );
  }
  return new Map(
    bySubject.map(([subject], index) => [subject, new Map(classes.map((name, k) => [name, beliefs[index][k]]))]),
  );
}
