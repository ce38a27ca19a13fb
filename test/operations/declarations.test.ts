import { afterAll, expect, test } from "bun:test";
import { z } from "zod";
import { createHandler } from "../../routes/handler.ts";
import { systemClock } from "../../src/base/clock.ts";
import { connect } from "../../src/client/index.ts";
import { OPERATIONS } from "../../src/database/domains.ts";
import { open } from "../../src/index.ts";
import { idField } from "../../src/input/fields.ts";
import { checkShape } from "../../src/input/shapes.ts";
import { placeFields } from "../../src/operations/route.ts";
import { newFolder } from "../support/folders.ts";
import { openLocal } from "../support/local-database.ts";

const db = await open(":memory:");
const handler = createHandler(db, { allowAnonymous: true, logLevel: "silent" });
const client = connect("http://localhost", { fetch: handler.fetch });
afterAll(() => db.close());

const failureOf = (answer) => answer.then(() => undefined).catch(({ code, field }) => ({ code, field }));

test("each operation has one implementation, and names only fields that its input has", () => {
  const faulty = OPERATIONS.filter(({ operation: { run, shards, input, args, route, checkedByHand } }) => {
    const ofRoutes = [route].flat().flatMap((one) => [...placeFields(one, input.shape).inPath.values(), one.body]);
    const named = [...args.filter((arg) => !arg.startsWith("...")), ...ofRoutes, checkedByHand].filter(Boolean);
    return Boolean(run) === Boolean(shards) || named.some((field) => !(field in input.shape));
  });
  expect(faulty.map(({ name }) => name)).toEqual([]);
});

test("each operation that goes to shards has its method in the store", async () => {
  using folder = newFolder();
  await using local = await openLocal(folder.path, { clock: systemClock });
  const lacking = OPERATIONS.filter(({ store, name, operation }) => operation.shards && !local.backend[store][name]);
  expect(lacking.map(({ name }) => name)).toEqual([]);
});

test("every read takes the position of a write", () => {
  const without = OPERATIONS.filter(({ operation }) => !operation.writes && !operation.input.shape.after);
  expect(without.map(({ name }) => name)).toEqual([]);
});

test("a database and a client have every operation's method", () => {
  for (const target of [db, client]) {
    const lacking = OPERATIONS.filter(
      ({ part, name, operation }) => typeof (part ? target[part] : target)[operation.batchOf ?? name] !== "function",
    );
    expect(lacking.map(({ name }) => name)).toEqual([]);
  }
});

test.each([
  ["the database", db],
  ["the client", client],
])("%s takes back what it gave, and refuses a misspelt field but not one that is undefined", async (_, target) => {
  const gold = { subject: "s", predicate: "p", object: 1 };
  await target.claims.setGold([{ ...gold, note: undefined }]);
  await target.claims.deleteGold((await target.claims.listGold()).gold[0]);
  expect((await target.claims.listGold({ note: undefined })).gold).toEqual([]);
  await target.entities.putEdge({ entity: 1, type: "follows", target: 2 });
  await target.entities.deleteEdge((await target.entities.edges()).edges[0]);
  expect((await target.entities.edges({ entity: 1 })).edges).toEqual([]);

  const invalid = (field) => ({ code: "invalid_input", field });
  expect(await failureOf(target.top({ by: "like.count.all", limt: 1 }))).toEqual(invalid("limt"));
  expect(await failureOf(target.claims.setGold({ ...gold, subject: "" }))).toEqual(invalid("subject"));
  expect(await failureOf(target.claims.setGold([gold, { ...gold, objet: 1 }]))).toEqual(invalid("gold[1].objet"));
  expect(await failureOf(target.defineSignal("one", { name: "another" }))).toEqual(invalid("name"));
  expect(await failureOf(target.entities.get({ entity: 2 ** 60 }))).toEqual(invalid("entity"));
});

test.each([
  ["the database", db],
  ["the client", client],
])("%s reads a field that is a getter", async (_, target) => {
  class User {
    #kind = "user";
    entity = 7;
    get kind() {
      return this.#kind;
    }
  }
  for (const kind of ["user", "item"]) await target.entities.put({ kind, entity: 7, metadata: {} });
  await target.entities.delete(new User());
  expect(await target.entities.get({ kind: "user", entity: 7 })).toBeUndefined();
  expect(await target.entities.get({ kind: "item", entity: 7 })).toBeDefined();
});

test("a definition's inherited fields count", async () => {
  expect(await db.defineSignal("slow", Object.create({ halfLives: ["9d"] }))).toMatchObject({ halfLives: ["9d"] });
});

test("a list is read no further than its first bad item", async () => {
  const withTrap = (bad) => Object.defineProperty([bad], 1, { get: () => expect.unreachable(), enumerable: true });
  const by = "like.count.all";
  expect(await failureOf(db.top({ by, exclude: withTrap({}) }))).toMatchObject({ field: "exclude[0]" });
  expect(await failureOf(db.top({ by, filter: { a: { in: withTrap({}) } } }))).toMatchObject({
    field: "filter.a.in[0]",
  });
  expect(await failureOf(db.claims.setGold(withTrap({})))).toMatchObject({ field: "gold[0].subject" });
  expect(await failureOf(db.claims.setPack("p", withTrap(0)))).toMatchObject({ field: "agents[0]" });
});

test("a body cannot name another entity than its path does", async () => {
  const put = (body) =>
    handler.fetch(
      new Request("http://localhost/v1/entities/item/a/edges/likes/item/b", {
        method: "PUT",
        body: JSON.stringify(body),
      }),
    );
  expect(await (await put({ target: "c" })).json()).toMatchObject({ status: 400, field: "target" });
  expect((await db.entities.edges({ entity: "a" })).edges).toEqual([]);
});

test("an error names the path of its fault, and the nearest field or choice", () => {
  const shape = z.strictObject({ rows: z.array(z.strictObject({ entity: idField, side: z.enum(["left", "right"]) })) });
  const check = (row) => () => checkShape(shape, { rows: [{ entity: 1, side: "left" }, row] }, "table");
  expect(check({ entitiy: 1, side: "left" })).toThrow(
    'table.rows[1].entitiy: is not a known field; did you mean "entity"?',
  );
  expect(check({ side: "left" })).toThrow("table.rows[1].entity: is required");
  expect(check({ entity: "..", side: "left" })).toThrow('table.rows[1].entity: ".." cannot be an ID');
  expect(check({ entity: 1, side: "rihgt" })).toThrow('"rihgt" is not one of left, right; did you mean "right"?');
});
