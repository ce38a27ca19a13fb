// What the databases in test/fixtures/ hold. It never changes: a later version adds content of its own.

import { createSigner } from "ebbdb";
import { DAY, HOUR, Model } from "../support/model.ts";
import { seededRandom } from "../support/seeded-random.ts";

export const NOW = Date.UTC(2026, 0, 1, 12);
export const SOURCE = "5e".repeat(32);
export const IDS = [0, 7, 2 ** 53 - 1, "post-1", "042", "é", "gone"];
export const HALF_LIVES = { view: ["1h", "24h", "7d"], play: ["30m", "90d"] };

/** The events of one round, which reach back far enough to be in every tier. */
export function eventsOf(round) {
  const random = seededRandom(round + 1);
  return Array.from({ length: 150 }, (_, index) => ({
    entity: random.pick(IDS),
    kind: random.pick(["item", "item", "user"]),
    signal: random.pick(["view", "play"]),
    time: NOW - random.below(random.pick([HOUR, 5 * DAY, 200 * DAY])),
    weight: random.pick([1, 1, -2, 0.5]),
    ...(index % 3 === 0 && { user: `user-${index % 7}` }),
    ...(index % 5 === 0 && { id: `${round}-${index}` }),
  }));
}

/** The signals that three rounds leave. */
export function modelOfRounds() {
  const model = new Model();
  for (const round of [0, 1, 2]) {
    model.record(eventsOf(round), NOW);
    model.record(eventsOf(round).slice(0, 20), NOW, { imported: true });
    model.delete("item", "gone");
  }
  return model;
}

export const signers = await Promise.all(["01", "02", "03"].map((byte) => createSigner(byte.repeat(32))));

/** Writes a record of every type, and gives the secret of an API key. */
async function writeRound(db, round) {
  await db.defineSignal("play", { halfLives: round === 0 ? ["30m"] : HALF_LIVES.play });
  await db.record(eventsOf(round));
  await db.record(eventsOf(round)[0]);
  await db.importEvents({
    source: SOURCE,
    from: 20 * round,
    to: 20 * round + 20,
    events: eventsOf(round).slice(0, 20),
  });
  await db.entities.put({ entity: IDS[round], metadata: { round, tags: ["a", "b"] } });
  await db.entities.putEdge({
    kind: "user",
    entity: 7,
    type: "likes",
    targetKind: "item",
    target: IDS[round],
    weight: 2,
  });
  await db.entities.delete({ entity: "gone" });
  await db.defineProfile(`round-${round}`, { terms: [{ measure: "view.count.all", weight: 2 }], filter: { round } });

  const [first, second, third] = signers;
  const question = { subject: `subject:${round}`, predicate: "colour", time: NOW };
  const epoch = await db.claims.addEpoch(await first.epoch({ name: `epoch ${round}`, time: NOW }));
  await db.claims.assert(await first.assertion({ ...question, object: "red", epoch: epoch.hash }));
  const { hash } = await db.claims.assert(await second.assertion({ ...question, object: { name: "blue" } }));
  for (const [weight, time] of [
    [-1, NOW - 1],
    [0.5, NOW],
  ]) {
    await db.claims.vote(await third.vote({ subject: question.subject, assertion: hash, weight, time }));
  }
  await db.claims.setPack(`pack-${round}`, [first.agent]);
  await db.claims.setGold({ subject: question.subject, predicate: "colour", object: "red" });
  return (await db.keys.create({ name: `key ${round}`, scopes: ["read"] })).key;
}

/** The first round ends up rolled up and archived, the second in a checkpoint, and the third in the log alone. */
export async function writeRounds(db) {
  const keys = [await writeRound(db, 0)];
  await db.compact();
  keys.push(await writeRound(db, 1));
  await db.checkpoint();
  keys.push(await writeRound(db, 2));
  return keys;
}
