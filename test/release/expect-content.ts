import { expect } from "bun:test";
import { expectRanked, measuresOf } from "../support/model.ts";
import { HALF_LIVES, IDS, modelOfRounds, NOW, signers } from "./fixture-content.ts";

/** Checks a database or a client against the model of what every fixture holds. */
export async function expectContent(db) {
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
