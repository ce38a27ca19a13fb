import { expect, test } from "bun:test";
import { expectOk, expectProblem, uniqueName } from "./api.ts";

const AWKWARD_IDS = ["42", "042", "a/b", "a%2Fb", "a b+c?d#e", "edges", "日本語", "nul\0", "__proto__"];

/** Metadata, edges and an entity's past. */
export function entityTests(api) {
  const pathOf = (kind, id) => `/v1/entities/${kind}/${encodeURIComponent(id)}`;

  async function readAll(path, key, query) {
    const values = [];
    for (let cursor = undefined; cursor !== null; ) {
      const page = expectOk(await api.get(path, { ...query, limit: 2, cursor }));
      values.push(...page[key]);
      cursor = page.next;
    }
    return values;
  }

  test("each ID keeps its own metadata and edges, also after a crash", async () => {
    const kind = uniqueName("kind");
    expectOk(
      await api.post(
        "/v1/entities",
        AWKWARD_IDS.map((entity) => ({ kind, entity, metadata: { id: entity, stale: true } })),
      ),
    );
    for (const [index, id] of AWKWARD_IDS.entries()) {
      expectOk(
        await (index % 2 ? api.put(pathOf(kind, id), { id }) : api.call("PATCH", pathOf(kind, id), { stale: null })),
      );
      expectOk(await api.put(`${pathOf(kind, id)}/edges/likes/${kind}/${encodeURIComponent(id)}`));
    }
    await api.restart();
    for (const id of AWKWARD_IDS) {
      const { entity, metadata } = expectOk(await api.get(pathOf(kind, id)));
      expect([entity, metadata]).toEqual([id, { id }]);
      expect(expectOk(await api.get(`${pathOf(kind, id)}/edges`))).toEqual({
        edges: [{ kind, entity: id, type: "likes", targetKind: kind, target: id, weight: 1 }],
        next: null,
      });
    }
    const namesOf = (values) => values.map(({ entity }) => entity).sort();
    expect(namesOf(await readAll(`/v1/entities/${kind}`, "entities"))).toEqual(AWKWARD_IDS.toSorted());
    expect(namesOf(await readAll(`/v1/edges/${kind}`, "edges"))).toEqual(AWKWARD_IDS.toSorted());
  });

  test("an edge is replaced, listed by type and removed", async () => {
    const edges = `${pathOf(uniqueName("kind"), "u")}/edges`;
    for (const edge of ["follows/creator/1", "follows/creator/2", "follows/creator/3", "blocks/creator/4"]) {
      expectOk(await api.put(`${edges}/${edge}`, {}));
    }
    expectOk(await api.put(`${edges}/follows/creator/1`, { weight: 0.5 }));
    const { position } = expectOk(await api.delete(`${edges}/follows/creator/2`));
    const follows = await readAll(edges, "edges", { type: "follows", after: position });
    expect(follows.map(({ target, weight }) => `${target}:${weight}`)).toEqual(["1:0.5", "3:1"]);
  });

  test("an entity has measures, rollups and raw events until it is deleted", async () => {
    const [kind, signal] = [uniqueName("kind"), await api.newSignal()];
    const path = pathOf(kind, "p");
    const times = ["2024-03-01T10:05:00.000Z", "2024-03-01T10:55:00.000Z", "2024-03-01T12:00:00.000Z"];
    const events = times.map((time) => ({ kind, entity: "p", signal, time, weight: 2 }));
    expectOk(await api.post("/v1/events", events));
    for (const follower of ["a", "b", "c", "d"])
      expectOk(await api.put(`${pathOf(kind, follower)}/edges/saves/${kind}/p`));

    const { metadata, measures } = expectOk(await api.get(path, { at: times[2] }));
    expect([metadata, measures[`${signal}.sum.24h`], measures[`${signal}.count.1h`]]).toEqual([{}, 6, 1]);
    expect(await readAll(`${path}/events`, "events", { signal })).toEqual(events);
    expect(await readAll(`${path}/history`, "buckets", { signal, to: times[2] })).toEqual([
      { signal, time: "2024-03-01T10:00:00.000Z", count: 2, sum: 4 },
    ]);

    const { position: after } = expectOk(await api.delete(path));
    expectProblem(await api.get(path, { after }), 404);
    expect(await readAll(`${path}/events`, "events", { signal })).toEqual([]);
    expect(await readAll(`${path}/history`, "buckets", { signal, grain: "day" })).toEqual([]);
    expect(await readAll(`/v1/edges/${kind}`, "edges")).toEqual([]);
    expect(expectOk(await api.get("/v1/top", { kind, by: `${signal}.count.all` })).results).toEqual([]);
  });

  test("bad input is refused with its field, and stores nothing", async () => {
    const path = pathOf(uniqueName("kind"), "p");
    expectProblem(await api.put(path, [1]), 400, "metadata");
    expectProblem(await api.put(path, { text: "x".repeat(70_000) }), 413, "metadata");
    expectProblem(await api.put("/v1/entities/Item/p", {}), 400, "kind");
    expectProblem(await api.put(pathOf("item", "x".repeat(513)), {}), 400, "entity");
    expectProblem(await api.put(`${path}/edges/Likes/item/1`), 400, "type");
    expectProblem(await api.put(`${path}/edges/likes/item/1`, { weight: 1e13 }), 400, "weight");
    expectProblem(await api.get(`${path}/edges`, { cursor: "nonsense" }), 400, "cursor");
    expectProblem(await api.get(`${path}/history`, { grain: "week" }), 400, "grain");
    expectProblem(await api.get(path), 404);
  });
}
