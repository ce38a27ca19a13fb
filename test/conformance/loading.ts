import { expect, test } from "bun:test";
import { expectOk, expectProblem, uniqueName } from "./api.ts";
import { follow } from "./feed.ts";

const range = (length) => Array.from({ length }, (_, index) => index);
const namesOf = (values) => values.map(({ entity }) => entity);

/** Batches, patches, edge metadata, `fields` and `words`. */
export function loadingTests(api) {
  const patch = (path, body) =>
    api.call("PATCH", path, body, { headers: { "content-type": "application/merge-patch+json" } });
  const list = async (kind) => expectOk(await api.get(`/v1/entities/${kind}`, { limit: 1000 })).entities;
  const edgesOf = async (kind) => expectOk(await api.get(`/v1/edges/${kind}`, { limit: 1000 })).edges;

  /** Gives each entity as much weight as its number, and resolves with the query for the top list by that. */
  async function rankByNumber(kind, count) {
    const signal = await api.newSignal();
    expectOk(
      await api.post(
        "/v1/events",
        range(count).map((entity) => ({ kind, entity, signal, weight: entity + 1 })),
      ),
    );
    return { kind, by: `${signal}.sum.all` };
  }

  test("batches and concurrent patches are all kept, and filters find them", async () => {
    const kind = uniqueName("kind");
    const top = await rankByNumber(kind, 40);
    const entities = range(40).map((entity) => ({ kind, entity, metadata: { tag: "old", n: entity } }));
    expectOk(await api.post("/v1/entities", [...entities, { kind, entity: "7", metadata: { tag: "new" } }]));
    const edge = { kind, type: "cites", targetKind: kind, target: "0" };
    expectOk(
      await api.post("/v1/edges", [
        { ...edge, entity: 1, metadata: { stale: true } },
        { ...edge, entity: 2, weight: 3, metadata: { page: 7 } },
        { ...edge, entity: 1 },
      ]),
    );
    expectOk(await api.put(`/v1/entities/${kind}/3/edges/cites/${kind}/0`, { metadata: {} }));
    const patches = [
      { tag: "new", n: null },
      JSON.parse('{"__proto__":{"x":1}}'),
      ...range(8).map((key) => ({ seen: { [key]: true } })),
    ];
    for (const answer of await Promise.all(patches.map((one) => patch(`/v1/entities/${kind}/9`, one))))
      expectOk(answer);

    const { metadata } = expectOk(await api.get(`/v1/entities/${kind}/9`));
    expect(Object.entries(metadata).sort()).toEqual([
      ["__proto__", { x: 1 }],
      ["seen", { ...Array(8).fill(true) }],
      ["tag", "new"],
    ]);
    const passing = async (filter) => namesOf(expectOk(await api.post("/v1/top", { ...top, filter })).results);
    expect(await passing({ tag: "new" })).toEqual(["9", "7"]);
    expect(await passing({ n: { gte: 6, lte: 10 } })).toEqual(["10", "8", "6"]);
    expect(await edgesOf(kind)).toEqual([
      { ...edge, entity: "1", weight: 1 },
      { ...edge, entity: "2", weight: 3, metadata: { page: 7 } },
      { ...edge, entity: "3", weight: 1, metadata: {} },
    ]);
  });

  test("a bad batch or patch is refused with its field, and stores nothing", async () => {
    const kind = uniqueName("kind");
    const good = range(30).map((entity) => ({ kind, entity, metadata: {} }));
    const withLast = (last) => api.post("/v1/entities", [...good, { kind, entity: "p", metadata: {}, ...last }]);
    expectProblem(await withLast({ metadata: [] }), 400, "entities[30].metadata");
    expectProblem(await withLast({ metadata: { text: "x".repeat(70_000) } }), 413, "entities[30].metadata");
    expectProblem(await withLast({ knid: "item" }), 400, "entities[30].knid");
    expectProblem(await api.post("/v1/entities", { entities: good }), 400, "entities");
    expectProblem(await api.post("/v1/entities", Array(10_001).fill(good[0])), 413, "entities");
    // On a cluster these kinds are all on one shard, and the other shards have room.
    const kinds = range(257).map((index) => ({ kind: `${kind}-${index}`, entity: "p", metadata: {} }));
    expect(expectProblem(await api.post("/v1/entities", [...good, ...kinds]), 400).field).toMatch(
      /^entities\[\d+\]\.kind$/,
    );
    const edges = range(30).map((entity) => ({ kind, entity, type: "cites", target: 1 }));
    expectProblem(await api.post("/v1/edges", [...edges, { ...edges[0], weight: "1" }]), 400, "edges[30].weight");
    expect([await list(kind), await edgesOf(kind)]).toEqual([[], []]);

    const [path, text] = [`/v1/entities/${kind}/p`, "x".repeat(40_000)];
    expectOk(await patch(path, { a: text }));
    expectProblem(await patch(path, { b: text }), 413, "metadata");
    expectProblem(await patch(path, [1]), 400, "metadata");
    expect(await list(kind)).toEqual([{ kind, entity: "p", metadata: { a: text } }]);
  });

  test("the feed shows each item of a batch and the result of a patch, and resumes inside a batch", async () => {
    const kind = uniqueName("kind");
    const entities = range(60).map((n) => ({ kind, entity: `e${n}`, metadata: { n } }));
    const edge = {
      kind,
      entity: "e0",
      type: "cites",
      targetKind: kind,
      target: "e1",
      weight: 1,
      metadata: { page: 7 },
    };
    using feed = await follow(api);
    expectOk(await api.post("/v1/entities", [{ kind, entity: "start", metadata: {} }]));
    const [start] = await feed.until(({ data }) => data.type === "entity");
    expectOk(await api.post("/v1/entities", entities));
    expectOk(await patch(`/v1/entities/${kind}/e0`, { m: 1 }));
    expectOk(await api.post("/v1/edges", [edge]));
    const isLast = ({ data }) => data.type === "edge";
    const live = await feed.until(isLast);
    // A cluster's shards take their parts of a batch at once, so only replays agree on the order of those parts.
    using replay = await follow(api, { from: start.id });
    const all = await replay.until(isLast);
    for (const messages of [live, all]) {
      const shown = messages.map(({ data }) => data.entity ?? data.edge);
      expect(shown.slice(0, 60).sort((left, right) => left.metadata.n - right.metadata.n)).toEqual(entities);
      expect(shown.slice(60)).toEqual([{ kind, entity: "e0", metadata: { n: 0, m: 1 } }, edge]);
    }
    for (const index of [0, 1, 31, 59]) {
      using rest = await follow(api, { from: all[index].id });
      expect(await rest.until(isLast)).toEqual(all.slice(index + 1));
      expectOk(await api.get(`/v1/entities/${kind}/${all[index].data.entity.entity}`, { after: all[index].id }));
    }
  });

  test("results carry their fields, and `words` finds titles", async () => {
    const kind = uniqueName("kind");
    const top = await rankByNumber(kind, 5);
    const titles = ["Star Wars", "WARS of the Stár", "Star Trek", "東京の星"];
    expectOk(
      await api.post(
        "/v1/entities",
        titles.map((title, entity) => ({ kind, entity, metadata: { title, n: entity } })),
      ),
    );
    const read = async (query) =>
      expectOk(await api.get("/v1/top", { ...top, ...query })).results.map(({ metadata }) => metadata);
    const withWords = (words) => JSON.stringify({ title: { words } });
    expect(await read({ filter: withWords("wars star"), fields: "title,other" })).toEqual([
      { title: titles[1] },
      { title: titles[0] },
    ]);
    expect(await read({ filter: withWords("東京"), fields: true })).toEqual([{ title: titles[3], n: 3 }]);
    expect(await read({ fields: '["n"]', limit: 2 })).toEqual([{}, { n: 3 }]);
    expectOk(await api.put(`/v1/profiles/${kind}`, { kind, terms: [{ measure: top.by }] }));
    const { results } = expectOk(await api.post("/v1/rank", { profile: kind, candidates: [0, 2], fields: ["n"] }));
    expect(results).toEqual([
      { entity: "2", value: 3, metadata: { n: 2 } },
      { entity: "0", value: 1, metadata: { n: 0 } },
    ]);
    for (const words of ["?!", range(257).join(" "), 7]) {
      expectProblem(await api.get("/v1/top", { ...top, filter: withWords(words) }), 400, "filter.title.words");
    }
  });

  test("a batch may be larger than a message of NATS or a row of a Durable Object", async () => {
    const kind = uniqueName("kind");
    // One ID puts them all on one shard.
    const entities = range(33).map((n) => ({ kind, entity: "p", metadata: { n, text: "x".repeat(65_000) } }));
    expectOk(await api.post("/v1/entities", entities));
    expect(await list(kind)).toEqual(entities.slice(-1));
  });
}
