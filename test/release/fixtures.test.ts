import { expect, test } from "bun:test";
import { cpSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { open } from "../../src/index.ts";
import { RecordType } from "../../src/log/log.ts";
import { openStore } from "../../src/platform/store-file.ts";
import { openJournal } from "../../src/platform/wal.ts";
import { FAMILIES } from "../../src/signals/runs/run.ts";
import { readRuns } from "../../src/signals/runs/shelves.ts";
import { loadCore } from "../../wasm/core.ts";
import { newFolder } from "../support/folders.ts";
import { openLocal } from "../support/local-database.ts";
import { expectRanked, measuresOf } from "../support/model.ts";
import { runCommand } from "../support/server.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";
import { eventsOf, HALF_LIVES, IDS, modelOfRounds, NOW, SOURCE, signers } from "./fixture-content.ts";

const V1 = join(import.meta.dirname, "../fixtures/v1");

function copyOf(name) {
  const folder = newFolder();
  cpSync(join(V1, name), folder.path, { recursive: true });
  return folder;
}

async function expectContent(db) {
  const model = modelOfRounds();
  const inAnyOrder = (events) => events.map((event) => JSON.stringify(event)).sort();
  for (const kind of ["item", "user"]) {
    for (const by of Object.entries(HALF_LIVES).flatMap(([signal, halfLives]) => measuresOf(signal, halfLives))) {
      expectRanked((await db.top({ kind, by, at: NOW })).results, model.values(kind, by, NOW), { label: by });
    }
    for (const entity of IDS) {
      const { events } = await db.events({ kind, entity, limit: 1000 });
      expect(inAnyOrder(events)).toEqual(inAnyOrder(model.rawEvents(kind, entity)));
      for (const grain of ["hour", "day"]) {
        expect((await db.history({ kind, entity, grain })).buckets).toEqual(model.history(kind, entity, grain));
      }
    }
  }
  expect((await db.entities.edges({ kind: "user", entity: 7 })).edges).toHaveLength(3);
  for (const round of [0, 1, 2]) {
    const entity = String(IDS[round]);
    const value = 2 * model.values("item", "view.count.all", NOW).get(entity).value;
    expect((await db.entities.get({ entity })).metadata).toEqual({ round, tags: ["a", "b"] });
    expect((await db.top({ profile: `round-${round}`, at: NOW })).results).toEqual([{ entity, value }]);
    const question = { subject: `subject:${round}`, predicate: "colour" };
    const answer = await db.claims.resolve(question);
    expect(answer).toMatchObject({ object: { name: "blue" }, confidence: 0.6 });
    expect(await db.claims.getAssertion(answer.hash)).toMatchObject({ voteCount: 1, voteWeight: 0.5 });
    expect((await db.claims.listVotes(answer.hash)).votes).toHaveLength(2);
    expect((await db.claims.resolve({ ...question, lens: "authority", pack: `pack-${round}` })).object).toBe("red");
  }
  expect((await db.claims.listEpochs()).epochs).toHaveLength(3);
  expect(await db.claims.getAgent(signers[0].agent)).toMatchObject({ right: 3, wrong: 0 });
}

test("the version 1 database holds every family of runs, and every record type in its tail", async () => {
  using folder = copyOf("database");
  const store = await openStore(join(folder.path, "store.db"), await loadCore());
  expect(new Set(readRuns(store).map((run) => run.family))).toEqual(new Set(Object.keys(FAMILIES)));
  await store.close();
  await using db = await openLocal(folder.path, { clock: new SimulatedClock(NOW) });
  const { log } = db.backend.engine;
  const types = new Set();
  for (let seqno = log.firstSeqno; seqno <= log.lastSeqno; seqno++) types.add((await log.read(seqno, 1))[0].type);
  expect([...types, RecordType.opaque].sort()).toEqual(Object.values(RecordType).sort());
});

test("the version 1 database verifies, and gives its answers before and after compaction", async () => {
  using folder = copyOf("database");
  expect(await runCommand(["verify", "--dir", folder.path])).toMatchObject({ code: 0 });
  await using db = await openLocal(folder.path, { clock: new SimulatedClock(NOW) });
  await expectContent(db);
  await db.compact();
  await expectContent(db);
  expect(await db.importProgress(SOURCE)).toBe(60);
  expect(await db.record([0, 1, 2].map((round) => eventsOf(round)[5]))).toMatchObject({ duplicates: 3 });
  for (const key of JSON.parse(readFileSync(join(V1, "keys.json"), "utf8"))) {
    expect(await db.keys.verify(key)).toMatchObject({ scopes: ["read"] });
  }
}, 30_000);

test("a version 1 export reads back whole", async () => {
  using folder = newFolder();
  expect(await runCommand(["import", join(V1, "export.jsonl.gz"), "--dir", folder.path])).toMatchObject({ code: 0 });
  await using db = await open(folder.path);
  await expectContent(db);
}, 30_000);

test("the version 1 journal gives its records and its cursor", async () => {
  using folder = copyOf("journal");
  await using journal = await openJournal(folder.path);
  const records = await Array.fromAsync(journal.read({ from: journal.cursor("reader") + 1 }));
  expect(records.map(({ data }) => Buffer.from(data).toString())).toEqual(["second"]);
});
