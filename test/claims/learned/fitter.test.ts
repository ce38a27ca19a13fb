import { expect, setDefaultTimeout, test } from "bun:test";
import { newFolder } from "../../support/folders.ts";
import { openLocal } from "../../support/local-database.ts";
import { seededRandom } from "../../support/seeded-random.ts";
import { agentNamed, everything, facadeOf, failureOf, START_MS, startClaims, stillClock } from "../harness.ts";
import { SHAPES } from "./crowds.ts";
import { learn } from "./fitting.ts";

setDefaultTimeout(60_000);

const votes = SHAPES.spammers(seededRandom(1)).votes.slice(0, 700);
const sign = async ([subject, worker, object]) =>
  (await agentNamed(worker)).assertion({ subject, predicate: "p", object, time: START_MS });
const signed = await Promise.all(votes.map(sign));
const query = { subject: "s1", predicate: "p", lens: "learned" };

/** The facade on a service whose ballots can be counted and held up, with timers that fire when told to. */
function watched(node) {
  const watch = { fits: 0, hold: undefined, timers: new Set() };
  const service = new Proxy(node.service, {
    get:
      (target, name) =>
      async (...args) => {
        if (name === "ballots" && args[2].afterKey === undefined) watch.fits++;
        if (name === "ballots") await watch.hold;
        return target[name](...args);
      },
  });
  const setTimer = (_, callback) => {
    watch.timers.add(callback);
    return () => watch.timers.delete(callback);
  };
  watch.timeOut = async (pending) => {
    while (watch.timers.size === 0) await node.clock.yield();
    for (const callback of watch.timers) callback();
    watch.timers.clear();
    return pending;
  };
  return [facadeOf(service, { ...node.clock, setTimer }), watch];
}

test("the lens gives the model's answers, the same after a restart, and tells spammers from workers", async () => {
  await using node = await startClaims();
  await node.claims.assert(signed);
  const all = () =>
    everything("resolutions", (page) => node.claims.resolveAll(page), { predicate: "p", lens: "learned", limit: 30 });
  const [answers, expected] = [await all(), await learn(votes)];
  expect(answers).toHaveLength(100);
  for (const { subject, object, confidence } of answers)
    expect(confidence).toBeCloseTo(expected.get(subject).get(object), 6);
  await node.crash();
  expect(await all()).toEqual(answers);
  const reliability = async (worker) =>
    (await node.claims.getAgent((await agentNamed(worker)).agent, { predicate: "p" })).reliability;
  expect(await reliability("w3")).toBeGreaterThan((await reliability("w1")) + 0.2);
});

test("requests share one fit, and only a change to its predicate makes another", async () => {
  await using node = await startClaims();
  const [claims, watch] = watched(node);
  await claims.assert(signed);
  await Promise.all([1, 2, 3].map(() => claims.resolve(query)));
  await claims.assert(
    await (await agentNamed("x")).assertion({ subject: "s1", predicate: "other", object: 1, time: START_MS }),
  );
  await claims.resolve(query);
  expect(watch.fits).toBe(1);
  await claims.assert(await sign(["s1", "new", "0"]));
  expect((await claims.resolve(query)).stale).toBe(false);
  expect(watch.fits).toBe(2);
});

test("while a fit is slow, other lenses answer, and learned uses the fit before or says to try again", async () => {
  await using node = await startClaims();
  const [claims, watch] = watched(node);
  await claims.assert(signed);
  await claims.resolve(query);
  const { promise, resolve: release } = Promise.withResolvers();
  watch.hold = promise;
  await claims.assert(
    await Promise.all(
      [
        ["s1", "w3", "unheard of"],
        ["fresh", "w3", "2"],
        ["fresh", "w1", "1"],
      ].map(sign),
    ),
  );
  expect(await watch.timeOut(claims.resolve(query))).toMatchObject({
    stale: true,
    candidateCount: (await claims.resolve({ ...query, lens: "skeptic" })).candidateCount,
  });
  expect(await watch.timeOut(claims.resolve({ ...query, subject: "fresh" }))).toMatchObject({
    stale: true,
    object: "2",
  });
  expect(await watch.timeOut(failureOf(claims.resolve({ ...query, fresh: true })))).toMatchObject({
    code: "unavailable",
    field: "lens",
  });
  release();
  expect((await claims.resolve({ ...query, fresh: true })).stale).toBe(false);
  expect(watch.fits).toBe(2);
});

test("a database waits for a fit on its own clock, not the system's", async () => {
  const clock = stillClock();
  const delays = [];
  const { setTimer } = clock;
  clock.setTimer = (delayMs, ...rest) => {
    delays.push(delayMs);
    return setTimer(delayMs, ...rest);
  };
  using folder = newFolder();
  await using db = await openLocal(folder.path, { clock });
  await db.claims.assert(signed.slice(0, 20));
  delays.length = 0;
  await db.claims.resolveAll({ predicate: "p", lens: "learned" });
  expect(delays).toContain(20_000);
});
