import { expect, setDefaultTimeout, test } from "bun:test";
import { LENSES } from "../../src/claims/lens-names.ts";
import { loadCore } from "../../wasm/core.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { agentNamed, everything, facadeOf, send, startClaims, stillClock } from "./harness.ts";
import { TOPICS, tangle, unhashed } from "./model.ts";
import { sharded } from "./sharded.ts";

setDefaultTimeout(60_000);

test.each([1, 2, 3, 4])(
  "three shards, routed by the declared rules, answer as one engine does (seed %d)",
  async (seed) => {
    const { agents, claims: all } = await tangle(seededRandom(seed), 200);
    const clock = stillClock();
    await using stack = new AsyncDisposableStack();
    const [whole, ...shards] = await Promise.all([0, 1, 2, 3].map(async () => stack.use(await startClaims({ clock }))));
    const cluster = facadeOf(
      sharded(
        await loadCore(),
        shards.map((shard) => shard.service),
      ),
      clock,
    );

    async function answers(claims) {
      await send(claims, unhashed(all));
      await claims.setGold(TOPICS.slice(0, 5).map((topic) => ({ ...topic, object: 1 })));
      await claims.setPack("some", agents.slice(0, 3));
      await claims.setTrust(agents[4], 1);
      const list = (name, method, query) => everything(name, (page) => claims[method](page), { ...query, limit: 2 });
      const results = [
        await list("claims", "export"),
        await list("disputes", "listDisputes"),
        await list("agents", "listAgents"),
      ];
      for (const lens of LENSES) {
        for (const pack of [undefined, "some"])
          results.push(await list("resolutions", "resolveAll", { predicate: "p", lens, pack }));
      }
      for (const { hash } of all.filter(({ body }) => body.type === "assertion")) {
        results.push(
          await claims.getAssertion(hash),
          await everything("votes", (page) => claims.listVotes(hash, page), { limit: 2 }),
        );
      }
      return results;
    }

    expect(await answers(cluster)).toEqual(await answers(whole.claims));
  },
);

test("changes to rules give the same state in whatever order they arrive", async () => {
  const [a, b] = await Promise.all(["a", "b"].map(async (name) => (await agentNamed(name)).agent));
  const changes = [
    {
      version: 1,
      set: [
        { type: "pack", name: "staff", agents: [a] },
        { type: "trust", agent: a, trust: 0.1 },
      ],
      remove: [],
    },
    { version: 2, set: [{ type: "trust", agent: a, trust: 0.2 }], remove: [{ type: "pack", name: "staff" }] },
    {
      version: 2,
      set: [
        { type: "trust", agent: a, trust: 0.3 },
        { type: "quota", agent: b, claimsPerMinute: 1 },
      ],
      remove: [],
    },
  ];
  for (const order of [changes, changes.toReversed()]) {
    await using node = await startClaims();
    for (const change of order) await node.service.changeRules(change);
    expect((await node.claims.exportTrust()).rules).toEqual([
      { type: "quota", agent: b, claimsPerMinute: 1 },
      { type: "trust", agent: a, trust: 0.3 },
    ]);
  }
});
