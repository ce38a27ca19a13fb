import { expect, setDefaultTimeout, test } from "bun:test";
import { seededRandom } from "../../support/seeded-random.ts";
import { testWithSharedData } from "../../support/shared-data.ts";
import { accuracy, dawidSkene, majority, publicCrowd, SHAPES } from "./crowds.ts";
import { learn } from "./fitting.ts";

setDefaultTimeout(60_000);

const mean = (values) => values.reduce((sum, value) => sum + value) / values.length;

testWithSharedData(
  "on each public set it is within half a point of the better baseline, and above both on average",
  async () => {
    const baselines = { bluebird: [75.93, 89.81], cf: [88.22, 83], ms: [70.42, 76.86], sp: [88.59, 91.48] };
    const scores = [];
    for (const [name, both] of Object.entries(baselines)) {
      const { votes, truth } = publicCrowd(name);
      scores.push(accuracy(await learn(votes), truth));
      expect(scores.at(-1), name).toBeGreaterThan(Math.max(...both) - 0.5);
    }
    for (const side of [0, 1])
      expect(mean(scores)).toBeGreaterThan(mean(Object.values(baselines).map((both) => both[side])));
  },
);

test.each(Object.keys(SHAPES))("on generated crowds with %s it keeps up with the better baseline", async (shape) => {
  const hasClasses = !/many|open/.test(shape);
  const scores = { learned: [], majority: [], dawidSkene: [] };
  for (const seed of [11, 12]) {
    const { votes, truth } = SHAPES[shape](seededRandom(seed));
    scores.learned.push(accuracy(await learn(votes), truth));
    scores.majority.push(accuracy(majority(votes), truth));
    scores.dawidSkene.push(hasClasses ? accuracy(dawidSkene(votes), truth) : 0);
  }
  const best = Math.max(mean(scores.majority), mean(scores.dawidSkene));
  expect(mean(scores.learned)).toBeGreaterThan(hasClasses ? best - 1 : best + 4);
});

test("a few stray answers do not cost a predicate its classes", async () => {
  const { votes, truth } = SHAPES["biased workers"](seededRandom(1));
  const strays = Array.from({ length: 100 }, (_, index) => [`s${index}`, "stray", `junk ${index}`]);
  expect(accuracy(await learn([...votes, ...strays]), truth)).toBeGreaterThan(accuracy(await learn(votes), truth) - 1);
});

test("votes for and against a lone assertion give the probability that it is true", async () => {
  const { votes, truth } = SHAPES.adversaries(seededRandom(1));
  const beliefs = await learn(
    votes.map(([subject, worker, answer]) => [subject, worker, `it is ${subject}`, answer === "1" ? 1 : -1]),
  );
  const scores = new Map(
    [...beliefs].map(([subject, only]) => [
      subject,
      new Map([
        ["1", [...only.values()][0]],
        ["0", 0.5],
      ]),
    ]),
  );
  expect(accuracy(scores, truth)).toBeGreaterThan(accuracy(dawidSkene(votes), truth) - 1);
});

test.each([
  ["shared", (_, answer) => answer],
  ["open-ended", (subject, answer) => `${subject} is ${answer}`],
])("with %s answers, a little gold unmasks liars who are in the majority", async (_, spell) => {
  const random = seededRandom(1);
  const truth = new Map();
  const votes = [];
  for (let index = 0; index < 200; index++) {
    const [subject, answer] = [`s${index}`, random.below(2)];
    truth.set(subject, spell(subject, String(answer)));
    for (let worker = 0; worker < 7; worker++) {
      votes.push([
        subject,
        `w${worker}`,
        spell(subject, String(random.chance(worker < 3 ? 0.9 : 0.1) ? answer : 1 - answer)),
      ]);
    }
  }
  expect(accuracy(await learn(votes), truth)).toBeLessThan(10);
  expect(accuracy(await learn(votes, new Map([...truth].slice(0, 15))), truth)).toBeGreaterThan(90);
});

test("with one answer a subject, it is believed but not certain", async () => {
  const random = seededRandom(1);
  const beliefs = await learn(
    Array.from({ length: 500 }, (_, index) => [`s${index}`, `w${index % 5}`, String(random.below(3))]),
  );
  const confidences = [...beliefs.values()].flatMap((only) => [...only.values()]);
  expect(Math.min(...confidences)).toBeGreaterThan(0.5);
  expect(Math.max(...confidences)).toBeLessThan(0.9);
});
