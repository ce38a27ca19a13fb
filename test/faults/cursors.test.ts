import { expect, test } from "bun:test";
import { databaseSettings, loadSettings } from "../../src/database/settings.ts";
import { tangle, unhashed } from "../claims/model.ts";
import { Machine } from "../simulation/machine.ts";
import { seedRuntime } from "../simulation/runtime.ts";
import { armCrash } from "../simulation/troubles.ts";
import { seededRandom } from "../support/seeded-random.ts";

const SOURCE = "a".repeat(64);
const ROWS = 40;
const options = { segmentSizeBytes: 4096, keepSegments: 0, checkpointRecords: 3, maxHot: 4 };
const settings = loadSettings(databaseSettings, { options });
const { claims } = await tangle(seededRandom(1), 30, 3);
const votes = unhashed(claims.filter(({ body }) => body.type === "vote")).slice(0, 6);
const signatures = new Set(votes.map(({ signature }) => signature));

/** Moves every cursor that the store keeps: an import's, those of claims and entities, and the checkpoint. */
async function write(db, done) {
  for (const [step, vote] of votes.entries()) {
    const events = Array.from({ length: ROWS }, (_, row) => ({ entity: row % 9, signal: "view" }));
    await db.importEvents({ source: SOURCE, from: step * ROWS, to: (step + 1) * ROWS, events });
    done.batches++;
    await db.claims.vote(vote);
    done.votes++;
    await db.entities.put({ entity: step, metadata: { step } });
    done.entities++;
  }
  await db.checkpoint();
}

async function contentsOf(db) {
  const { results } = await db.top({ by: "view.count.all" });
  return {
    progress: await db.importProgress(SOURCE),
    events: results.reduce((total, { value }) => total + value, 0),
    votes: (await db.claims.export()).claims.length,
    entities: (await db.entities.list()).entities.length,
  };
}

test("no cursor is committed before its data, and no checkpoint is half made, wherever the power is cut", async () => {
  let operations = 0;
  for (let crashed = true; crashed; operations++) {
    using _runtime = seedRuntime(operations, signatures);
    using machine = new Machine(operations);
    const boot = () => machine.run(machine.boot(settings, { sliceEntries: 30 }));
    const done = { batches: 0, votes: 0, entities: 0 };
    const first = await boot();
    let acknowledged = done;
    const crash = () => {
      acknowledged = { ...done };
      machine.crash("power cut");
    };
    armCrash(machine, crash, operations);
    await machine.run(write(first.db, done).catch((error) => first.alive && Promise.reject(error)));
    crashed = !first.alive;
    if (!crashed) crash();

    const { db } = await boot();
    const found = await machine.run(contentsOf(db));
    const label = `a power cut after ${operations} operations`;
    // The one write that was under way may or may not be there.
    expect(found.progress / ROWS - acknowledged.batches, label).toBeOneOf([0, 1]);
    expect(found.votes - acknowledged.votes, label).toBeOneOf([0, 1]);
    expect(found.entities - acknowledged.entities, label).toBeOneOf([0, 1]);
    expect(found.events, label).toBe(found.progress);
    await machine.run(write(db, done));
    expect(await machine.run(contentsOf(db)), label).toEqual({ progress: 240, events: 240, votes: 6, entities: 6 });
  }
  expect(operations).toBeGreaterThan(100);
}, 120_000);
