import { z } from "zod";
import { invalid } from "../src/base/errors.ts";
import { LIMITS } from "../src/base/limits.ts";
import { checkIntegers } from "../src/input/json-integers.ts";
import { profileShape } from "../src/ranking/definition.ts";
import type { Profile, RankQuery, TopQuery } from "../src/ranking/types.ts";
import type { Api } from "./app.ts";
import {
  afterQuery,
  booleanParam,
  idField,
  nextField,
  pageQuery,
  positionField,
  timeField,
  timeParam,
} from "./fields.ts";

const FILTER = 'Tests of metadata, such as `{"category": "shoes", "price": {"lt": 50}}`.';
const EXPLAIN = "Gives each term's share of each result.";

const names = {
  by: z.string().optional().describe("A measure, such as `like.score.24h`. Give this or `profile`."),
  profile: z.string().optional().describe("The name of a ranking profile."),
  kind: z.string().optional().describe("Defaults to the profile's kind, or to `item`."),
};

const bodyFields = {
  ...names,
  user: idField.optional().describe("The user whose edges the profile reads."),
  filter: z.record(z.string(), z.unknown()).optional().describe(FILTER),
  exclude: z.array(idField).max(LIMITS.requestItems).optional().describe("Entities to leave out."),
  limit: z.int().min(1).optional(),
  at: timeField.optional().describe("RFC 3339, or epoch milliseconds. Defaults to now."),
  explain: z.boolean().optional().describe(EXPLAIN),
  ...afterQuery,
};

const termShare = z.object({ name: z.string(), input: z.number(), value: z.number(), share: z.number() });

const rankingShape = z
  .object({
    at: z.string(),
    results: z.array(z.object({ entity: z.string(), value: z.number(), terms: z.array(termShare).optional() })),
  })
  .meta({ id: "Ranking" });

const topShape = z
  .object({
    ...rankingShape.shape,
    next: nextField,
    exact: z.boolean().optional().describe("With a profile or a filter: false if a better entity may be missing."),
  })
  .meta({ id: "TopPage" });

function parseJson(field: string, text: string): unknown {
  let value: unknown;
  try {
    value = JSON.parse(text);
  } catch {
    throw invalid(field, "is not JSON; percent-encode it, or send the query as the body of POST /v1/top");
  }
  checkIntegers(field, text);
  return value;
}

function parseIds(text: string): unknown {
  if (text.startsWith("[")) return parseJson("exclude", text);
  return text === "" ? [] : text.split(",");
}

/** `after` may stand in the query, as on every other read, or in the body. */
function withAfter<Query>(body: unknown, after: string | undefined): Query {
  const isObject = typeof body === "object" && body !== null && !Array.isArray(body);
  if (!isObject) throw invalid("body", 'expected an object with "by" or "profile"');
  return (after === undefined ? body : { ...body, after }) as Query;
}

/** Adds the routes that rank, and the one that defines a profile. */
export function registerRankingRoutes(api: Api): void {
  const { db } = api;
  const read = { tag: "Ranking", scope: "read" } as const;

  api.route(
    {
      ...read,
      method: "post",
      path: "/v1/rank",
      name: "rank",
      summary: "Put candidates in order",
      description: "A candidate with no events has 0 in every measure. `limit` defaults to all of them.",
      query: afterQuery,
      uncheckedBody: z.strictObject({ candidates: z.array(idField).max(LIMITS.requestItems), ...bodyFields }),
      items: "candidates",
      boundsNumbers: (body) => (body as RankQuery | undefined)?.filter === undefined,
      answer: rankingShape,
    },
    ({ body, query }) => db.rank(withAfter<RankQuery>(body, query.after)),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/top",
      name: "top",
      summary: "Read a page of a top list",
      description: "`limit` defaults to 10. Repeat the query with `cursor` for the next page.",
      query: {
        ...names,
        user: z.string().optional().describe("The user whose edges the profile reads."),
        filter: z.string().optional().describe(`${FILTER} As JSON.`),
        exclude: z.string().optional().describe("Entities to leave out: a JSON array, or IDs with commas between."),
        at: timeParam,
        explain: booleanParam.describe(EXPLAIN),
        ...pageQuery,
      },
      answer: topShape,
    },
    ({ query }) => {
      const filter = query.filter === undefined ? undefined : parseJson("filter", query.filter);
      const exclude = query.exclude === undefined ? undefined : parseIds(query.exclude);
      return db.top({ ...query, filter, exclude } as TopQuery);
    },
  );

  api.route(
    {
      ...read,
      method: "post",
      path: "/v1/top",
      name: "topByPost",
      summary: "Read a page of a top list, with the query in the body",
      description: "For a filter or an exclusion list that is too long for a URL.",
      query: afterQuery,
      uncheckedBody: z.strictObject({ ...bodyFields, cursor: pageQuery.cursor }),
      items: "exclusions",
      answer: topShape,
    },
    ({ body, query }) => db.top(withAfter<TopQuery>(body, query.after)),
  );

  api.route(
    {
      method: "put",
      path: "/v1/profiles/{name}",
      name: "defineProfile",
      tag: "Schema",
      summary: "Define or replace a ranking profile",
      scope: "admin",
      uncheckedBody: profileShape,
      maxBytes: 4 * LIMITS.objectBytes,
      answer: profileShape.extend({ name: z.string(), kind: z.string(), position: positionField }),
    },
    ({ params, body }) => db.defineProfile(params.name, body as Profile),
  );
}
