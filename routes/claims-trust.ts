import { z } from "zod";
import type { GoldAnswer, TrustRule } from "../src/claims/types.ts";
import type { Api } from "./app.ts";
import {
  agentShape,
  asOfParam,
  auditShape,
  found,
  goldShape,
  packShape,
  pageShape,
  quotaShape,
  requiredParam,
  ruleShape,
} from "./claims-shapes.ts";
import { afterQuery, pageQuery, writeAnswer } from "./fields.ts";

const read = { tag: "Trust", scope: "read" } as const;
const admin = { tag: "Trust", scope: "admin" } as const;
const change = { ...admin, answer: writeAnswer } as const;

function registerAgents(api: Api): void {
  const { claims } = api.db;

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/agents",
      name: "listAgents",
      summary: "Rank the agents by trust",
      query: pageQuery,
      answer: pageShape("agents", agentShape),
    },
    ({ query }) => claims.listAgents(query),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/agents/{agent}",
      name: "getAgent",
      summary: "Get an agent's trust",
      query: {
        predicate: z.string().optional().describe("Adds the agent's learned `reliability` on it."),
        asOf: asOfParam,
        ...afterQuery,
      },
      answer: agentShape,
    },
    ({ params, query }) => claims.getAgent(params.agent, query),
  );

  api.route(
    {
      ...change,
      method: "put",
      path: "/v1/agents/{agent}",
      name: "setTrust",
      summary: "Pin an agent's trust",
      body: z.strictObject({ trust: agentShape.shape.trust }),
    },
    ({ params, body }) => claims.setTrust(params.agent, body.trust),
  );

  api.route(
    { ...change, method: "delete", path: "/v1/agents/{agent}", name: "deleteTrust", summary: "Unpin an agent's trust" },
    ({ params }) => claims.deleteTrust(params.agent),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/packs",
      name: "listPacks",
      summary: "List the packs",
      query: pageQuery,
      answer: pageShape("packs", packShape),
    },
    ({ query }) => claims.listPacks(query),
  );

  api.route(
    {
      ...read,
      method: "get",
      path: "/v1/packs/{name}",
      name: "getPack",
      summary: "Get a pack",
      query: afterQuery,
      answer: packShape,
    },
    ({ params, query }) => found(claims.getPack(params.name, query), `pack "${params.name}"`),
  );

  api.route(
    {
      ...change,
      method: "put",
      path: "/v1/packs/{name}",
      name: "setPack",
      summary: "Make or replace a pack",
      items: "agents",
      body: z.strictObject({ agents: z.array(z.string()) }),
    },
    ({ params, body }) => claims.setPack(params.name, body.agents),
  );

  api.route(
    { ...change, method: "delete", path: "/v1/packs/{name}", name: "deletePack", summary: "Remove a pack" },
    ({ params }) => claims.deletePack(params.name),
  );
}

function registerAdministration(api: Api): void {
  const { claims } = api.db;

  api.route(
    {
      ...admin,
      method: "get",
      path: "/v1/admin/gold",
      name: "listGold",
      summary: "List the gold answers",
      query: pageQuery,
      answer: pageShape("gold", goldShape),
    },
    ({ query }) => claims.listGold(query),
  );

  api.route(
    {
      ...change,
      method: "post",
      path: "/v1/admin/gold",
      name: "setGold",
      summary: "Set gold answers",
      items: "gold",
      objectAt: ["object"],
      uncheckedBody: z.union([goldShape, z.array(goldShape)]),
    },
    ({ body }) => claims.setGold(body as GoldAnswer),
  );

  api.route(
    {
      ...change,
      method: "delete",
      path: "/v1/admin/gold",
      name: "deleteGold",
      summary: "Remove a gold answer",
      query: { subject: requiredParam, predicate: requiredParam },
    },
    ({ query }) => claims.deleteGold(query),
  );

  api.route(
    {
      ...admin,
      method: "get",
      path: "/v1/admin/quotas",
      name: "listQuotas",
      summary: "List the agents' own quotas",
      query: pageQuery,
      answer: pageShape("quotas", quotaShape),
    },
    ({ query }) => claims.listQuotas(query),
  );

  api.route(
    {
      ...change,
      method: "put",
      path: "/v1/admin/quotas/{agent}",
      name: "setQuota",
      summary: "Set an agent's write quota",
      body: z.strictObject({ claimsPerMinute: quotaShape.shape.claimsPerMinute }),
    },
    ({ params, body }) => claims.setQuota(params.agent, body.claimsPerMinute),
  );

  api.route(
    {
      ...change,
      method: "delete",
      path: "/v1/admin/quotas/{agent}",
      name: "deleteQuota",
      summary: "Put an agent back on the default quota",
    },
    ({ params }) => claims.deleteQuota(params.agent),
  );

  api.route(
    {
      ...admin,
      method: "get",
      path: "/v1/admin/audit",
      name: "listAudit",
      summary: "List the latest answers that were given",
      query: { subject: z.string().optional(), predicate: z.string().optional(), ...pageQuery },
      answer: pageShape("entries", auditShape),
    },
    ({ query }) => claims.listAudit(query),
  );

  api.route(
    {
      ...admin,
      method: "get",
      path: "/v1/admin/trust",
      name: "exportTrust",
      summary: "Export gold answers, packs, quotas and pinned trust",
      query: pageQuery,
      answer: pageShape("rules", ruleShape),
    },
    ({ query }) => claims.exportTrust(query),
  );

  api.route(
    {
      ...change,
      method: "post",
      path: "/v1/admin/trust",
      name: "importTrust",
      summary: "Set the rules of an export",
      items: "rules",
      objectAt: ["object"],
      uncheckedBody: z.array(ruleShape),
    },
    ({ body }) => claims.importTrust(body as TrustRule[]),
  );
}

/** Adds the routes of agents, packs, gold answers, quotas and the audit trail. */
export function registerTrustRoutes(api: Api): void {
  registerAgents(api);
  registerAdministration(api);
}
