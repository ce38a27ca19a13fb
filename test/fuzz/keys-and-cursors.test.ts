import { expect, test } from "bun:test";
import { encodeCursor } from "../../src/operations/cursor.ts";
import { entityKey, entityOfKey } from "../../wasm/keys.ts";
import { renewCore } from "../simulation/reusable-core.ts";
import { FUZZ_TIMEOUT_MS, forSeeds, mutateBytes, mutateJson, outcomeOf } from "./mutations.ts";
import { ENTITIES, sampleMachine } from "./sample-database.ts";

const mutateText = (random, text) => Buffer.from(mutateBytes(random, Buffer.from(text))).toString("latin1");

test(
  "an entity key of any bytes decodes to text of a bounded length, and writes nowhere else",
  async () => {
    const core = renewCore();
    core.scratch(1);
    const guard = core.allocate(4096);
    core.bytes.fill(0xaa, guard, guard + 4096);
    await forSeeds(10_000, (random) => {
      const id = random.pick(ENTITIES);
      const key = random.chance(0.2) ? random.bytes(random.below(20)) : mutateBytes(random, entityKey(core, id));
      expect(entityOfKey(core, key).length).toBeLessThanOrEqual(Math.max(key.length, 20));
      expect(entityOfKey(core, entityKey(core, id))).toBe(String(id));
    });
    expect(core.bytes.subarray(guard, guard + 4096).every((byte) => byte === 0xaa)).toBe(true);
  },
  FUZZ_TIMEOUT_MS,
);

const LISTINGS = {
  top: (db, page) => db.top({ by: "view.score.1h", ...page }),
  "top by a window": (db, page) => db.top({ by: "view.count.30d", ...page }),
  "top by a profile": (db, page) => db.top({ profile: "feed", ...page }),
  events: (db, page) => db.events({ entity: 1, ...page }),
  history: (db, page) => db.history({ entity: 1, ...page }),
  "the export": (db, page) => db.exportEvents(page),
  entities: (db, page) => db.entities.list(page),
  edges: (db, page) => db.entities.edges(page),
  claims: (db, page) => db.claims.export(page),
  assertions: (db, page) => db.claims.listAssertions({ subject: "a", ...page }),
  agents: (db, page) => db.claims.listAgents(page),
  packs: (db, page) => db.claims.listPacks(page),
};

function mutateCursor(random, cursor) {
  const [head, ...rest] = cursor.split(".");
  if (random.chance(0.2)) return mutateText(random, cursor);
  const json = Buffer.from(head, "base64url");
  if (random.chance(0.2)) return [Buffer.from(mutateBytes(random, json)).toString("base64url"), ...rest].join(".");
  return [encodeCursor(mutateJson(random, JSON.parse(json))), ...rest].join(".");
}

test.each(Object.keys(LISTINGS))(
  "any cursor of %s gives a page or a refusal, and changes no later answer",
  async (name) => {
    using machine = sampleMachine();
    const { db } = await machine.start();
    const list = (page) => machine.run(LISTINGS[name](db, { limit: 1, ...page }));
    const { next } = await list({});
    const second = await list({ cursor: next });
    const outcomes = new Set();
    await forSeeds(300, async (random) => {
      outcomes.add(await outcomeOf(() => list({ cursor: mutateCursor(random, next) }), ["invalid_input", "expired"]));
    });
    expect(outcomes).toContain("invalid_input");
    expect(await list({ cursor: next })).toEqual(second);
    renewCore();
  },
  FUZZ_TIMEOUT_MS,
);

test(
  "any position lets a read or the change feed go on, or is refused within a bounded time",
  async () => {
    using machine = sampleMachine();
    const { db, backend } = await machine.start();
    const positions = [];
    for (const signal of ["view", "impression"]) {
      positions.push((await machine.run(db.record({ entity: 1, signal }))).position);
    }
    const [outcomes, codes] = [new Set(), ["invalid_input", "expired", "unavailable"]];
    await forSeeds(1000, async (random) => {
      const position = random.chance(0.9) ? mutateText(random, random.pick(positions)) : mutateJson(random, 0);
      for (const read of [() => db.schema({ after: position }), () => backend.feed.read(position, 0)]) {
        outcomes.add(await outcomeOf(() => machine.run(read(), 1000), codes));
      }
    });
    expect([...outcomes].sort()).toEqual([...codes, "ok"].sort());
  },
  FUZZ_TIMEOUT_MS,
);

test(
  "no API key but the one that was made is taken",
  async () => {
    using machine = sampleMachine();
    const { db, backend } = await machine.start();
    const { key } = await machine.run(db.keys.create({ name: "new", scopes: ["read"] }));
    expect(await backend.keys.verify(key)).toMatchObject({ name: "new" });
    await forSeeds(3000, async (random) => {
      const changed = mutateText(random, key);
      if (changed !== key) expect(await backend.keys.verify(changed)).toBeUndefined();
    });
  },
  FUZZ_TIMEOUT_MS,
);
