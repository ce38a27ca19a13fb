import { z } from "zod";
import type { Api } from "./app.ts";
import {
  assertionShape,
  disputeShape,
  epochShape,
  found,
  lensQuery,
  pageShape,
  receiptShape,
  requiredParam,
  resolutionShape,
  storedAssertionShape,
  storedEpochShape,
  storedVoteShape,
  voteShape,
} from "./claims-shapes.ts";
import { registerTrustRoutes } from "./claims-trust.ts";
import { afterQuery, numberParam, pageQuery } from "./fields.ts";

const read = { tag: "Claims", scope: "read" } as const;

function registerWrites(api: Api): void {
  const { claims } = api.db;
  const writes = [
    ["assertions", "addAssertions", "write", assertionShape, (body: never) => claims.assert(body)],
    ["votes", "addVotes", "write", voteShape, (body: never) => claims.vote(body)],
    ["epochs", "addEpochs", "admin", epochShape, (body: never) => claims.addEpoch(body)],
  ] as const;
  for (const [items, name, scope, shape, submit] of writes) {
    api.route(
      {
        tag: "Claims",
        scope,
        method: "post",
        path: `/v1/${items}`,
        name,
        summary: `Store signed ${items}`,
        description: "One claim or an array, all or none. Sending a claim again changes nothing.",
        items,
        objectAt: items === "assertions" ? ["body", "object"] : undefined,
        uncheckedBody: z.union([shape, z.array(shape)]),
        answer: receiptShape,
        status: [[202, "The claims are durable."]],
      },
      ({ body }) => submit(body as never),
    );
  }
}

function registerBallotBox(api: Api): void {
  const { claims } = api.db;

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/assertions",
      name: "listAssertions",
      summary: "List a subject's assertions",
      query: { subject: requiredParam, predicate: z.string().optional(), ...pageQuery },
      answer: pageShape("assertions", storedAssertionShape),
    },
    ({ query }) => claims.listAssertions(query),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/assertions/{hash}",
      name: "getAssertion",
      summary: "Get an assertion and its tally",
      query: afterQuery,
      answer: storedAssertionShape,
    },
    ({ params, query }) => found(claims.getAssertion(params.hash, query), `assertion ${params.hash}`),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/assertions/{hash}/votes",
      name: "listVotes",
      summary: "List every vote on an assertion",
      query: pageQuery,
      answer: pageShape("votes", storedVoteShape),
    },
    ({ params, query }) => claims.listVotes(params.hash, query),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/assertions/{hash}/votes/{voteHash}",
      name: "getVote",
      summary: "Get one vote",
      query: afterQuery,
      answer: storedVoteShape,
    },
    ({ params, query }) =>
      found(claims.getVote(params.hash, params.voteHash, query), `vote ${params.voteHash} on that assertion`),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/epochs",
      name: "listEpochs",
      summary: "List the epochs",
      query: pageQuery,
      answer: pageShape("epochs", storedEpochShape),
    },
    ({ query }) => claims.listEpochs(query),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/epochs/{hash}",
      name: "getEpoch",
      summary: "Get an epoch",
      query: afterQuery,
      answer: storedEpochShape,
    },
    ({ params, query }) => found(claims.getEpoch(params.hash, query), `epoch ${params.hash}`),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/claims",
      name: "exportClaims",
      summary: "Export every claim as it was signed",
      query: pageQuery,
      answer: pageShape("claims", z.union([epochShape, assertionShape, voteShape])),
    },
    ({ query }) => claims.export(query),
  );
}

function registerLenses(api: Api): void {
  const { claims } = api.db;

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/resolve",
      name: "resolve",
      summary: "Answer a question through a lens",
      description: "Answers 404 if there is no candidate.",
      query: {
        subject: requiredParam,
        ...lensQuery,
        limit: numberParam.describe("The most candidates to show."),
        ...afterQuery,
      },
      answer: resolutionShape,
    },
    ({ query }) => claims.resolve(query),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/resolutions",
      name: "resolveAll",
      summary: "Answer for every subject that has a predicate",
      query: { ...lensQuery, ...pageQuery },
      answer: pageShape("resolutions", resolutionShape),
    },
    ({ query }) => claims.resolveAll(query),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/disputes",
      name: "listDisputes",
      summary: "List the most disputed questions",
      query: { predicate: z.string().optional(), ...pageQuery },
      answer: pageShape("disputes", disputeShape),
    },
    ({ query }) => claims.listDisputes(query),
  );
}

/** Adds the routes of claims, lenses and trust. */
export function registerClaimRoutes(api: Api): void {
  registerWrites(api);
  registerBallotBox(api);
  registerLenses(api);
  registerTrustRoutes(api);
}
