import { type ZodObject, type ZodType, z } from "zod";
import type { Context } from "../database/backend.ts";
import { listOf, nameField, oneOrMany, page, pageFields, readFields } from "../input/fields.ts";
import { listing, lookup, read, section, write } from "../operations/operation.ts";
import type { Route } from "../operations/route.ts";
import { mergedByKey } from "../operations/shards.ts";
import type { SliceRequest } from "../operations/slice.ts";
import { asOfField, auditEntry } from "./lens-types.ts";
import { listAgents } from "./trust.ts";
import {
  agentTrust,
  goldAnswer,
  pack,
  pinnedTrust,
  quota,
  type RuleChange,
  type TrustRule,
  trustRule,
} from "./trust-types.ts";
import { agentField, topicFields } from "./types.ts";

/** Declares an admin's write that sets or removes rules. */
function ruleChange<Input extends ZodObject>(declaration: {
  summary: string;
  description?: string;
  route: Route;
  input: Input;
  args: string[];
  change(input: z.output<Input>): Partial<RuleChange>;
}) {
  const run = (input: z.output<Input>, { changeRules }: Context) => changeRules(declaration.change(input));
  return write({ ...declaration, scope: "admin", readsFirst: true, run });
}

/** Declares the listing of one type of rule, whose items do not repeat the type. */
function ruleListing<Items extends string, Item extends ZodType>(
  items: Items,
  item: Item,
  { type, ...declaration }: { type: TrustRule["type"]; summary: string; scope: "read" | "admin"; route: Route },
) {
  async function run(request: SliceRequest, { claims }: Context) {
    const { entries, more } = await claims.rules(type, request);
    return {
      entries: entries.map(({ key, item: { type: _, ...rule } }) => ({ key, item: rule as z.output<Item> })),
      more,
    };
  }
  return listing(items, item, { ...declaration, run });
}

const byAgent = z.object({ agent: agentField });

/** The part of `db.claims` that deals with agents, packs, gold answers, quotas and the audit trail. */
export const trustOperations = section("Trust", {
  listAgents: read({
    summary: "Rank the agents by trust",
    description: "Those that have answered a gold question or are pinned, most trusted first.",
    route: { at: "GET /v1/agents" },
    input: z.strictObject(pageFields(100)),
    output: z.object({ agents: z.array(agentTrust), ...page.shape }),
    run: (query, { claims }) => listAgents(claims, query),
  }),
  getAgent: read({
    summary: "Get an agent's trust",
    description: "Every key has one.",
    route: { at: "GET /v1/agents/{agent}" },
    input: z.strictObject({
      agent: agentField,
      predicate: topicFields.predicate.optional().describe("Adds the agent's learned `reliability` on it."),
      asOf: asOfField,
      ...readFields,
    }),
    args: ["agent", "...query"],
    output: agentTrust,
    run: ({ agent, predicate, asOf }, { resolver }) => resolver.agent(agent, predicate, asOf),
  }),
  setTrust: ruleChange({
    summary: "Pin an agent's trust, whatever its record",
    route: { at: "PUT /v1/agents/{agent}" },
    input: pinnedTrust,
    args: ["agent", "trust"],
    change: (rule) => ({ set: [{ type: "trust", ...rule }] }),
  }),
  deleteTrust: ruleChange({
    summary: "Unpin an agent's trust",
    route: { at: "DELETE /v1/agents/{agent}" },
    input: byAgent,
    args: ["agent"],
    change: ({ agent }) => ({ remove: [{ type: "trust", agent }] }),
  }),
  listPacks: ruleListing("packs", pack, {
    type: "pack",
    summary: "List the packs",
    scope: "read",
    route: { at: "GET /v1/packs" },
  }),
  getPack: lookup({
    summary: "Get a pack",
    route: { at: "GET /v1/packs/{name}" },
    input: z.object({ name: nameField, ...readFields }),
    args: ["name", "...options"],
    output: pack,
    missing: ({ name }) => `pack "${name}"`,
    async run({ name }, { claims }) {
      const [rule] = await claims.findRules([{ type: "pack", name }]);
      return rule?.type === "pack" ? { name, agents: rule.agents } : null;
    },
  }),
  setPack: ruleChange({
    summary: "Make or replace a pack of up to 10,000 agents",
    route: { at: "PUT /v1/packs/{name}", items: "agents" },
    input: pack,
    args: ["name", "agents"],
    change: (rule) => ({ set: [{ type: "pack", ...rule }] }),
  }),
  deletePack: ruleChange({
    summary: "Remove a pack",
    route: { at: "DELETE /v1/packs/{name}" },
    input: z.object({ name: nameField }),
    args: ["name"],
    change: ({ name }) => ({ remove: [{ type: "pack", name }] }),
  }),
  listGold: ruleListing("gold", goldAnswer, {
    type: "gold",
    summary: "List the gold answers",
    scope: "admin",
    route: { at: "GET /v1/admin/gold" },
  }),
  setGold: ruleChange({
    summary: "Set gold answers",
    description: "They move the trust of all who have answered their questions, or later do.",
    route: { at: "POST /v1/admin/gold", body: "gold", items: "gold", objectAt: ["object"] },
    input: z.object({ gold: oneOrMany(goldAnswer) }),
    args: ["gold"],
    change: ({ gold }) => ({ set: [gold].flat().map((answer) => ({ type: "gold", ...answer })) }),
  }),
  deleteGold: ruleChange({
    summary: "Remove a gold answer, and what it did to trust",
    route: { at: "DELETE /v1/admin/gold", dropsUnknown: true },
    input: z.object(topicFields),
    args: ["...question"],
    change: (topic) => ({ remove: [{ type: "gold", ...topic }] }),
  }),
  listQuotas: ruleListing("quotas", quota, {
    type: "quota",
    summary: "List the agents' own quotas",
    scope: "admin",
    route: { at: "GET /v1/admin/quotas" },
  }),
  setQuota: ruleChange({
    summary: "Set an agent's write quota",
    description: "0 shuts it out.",
    route: { at: "PUT /v1/admin/quotas/{agent}" },
    input: quota,
    args: ["agent", "claimsPerMinute"],
    change: (rule) => ({ set: [{ type: "quota", ...rule }] }),
  }),
  deleteQuota: ruleChange({
    summary: "Put an agent back on the default quota",
    route: { at: "DELETE /v1/admin/quotas/{agent}" },
    input: byAgent,
    args: ["agent"],
    change: ({ agent }) => ({ remove: [{ type: "quota", agent }] }),
  }),
  listAudit: listing("entries", auditEntry, {
    summary: "List the latest answers that were given, newest first",
    scope: "admin",
    route: { at: "GET /v1/admin/audit" },
    input: z.object(topicFields).partial().shape,
    shards: mergedByKey,
  }),
  exportTrust: listing("rules", trustRule, {
    summary: "Export gold answers, packs, quotas and pinned trust",
    scope: "admin",
    route: { at: "GET /v1/admin/trust" },
    run: (request, { claims }) => claims.rules(null, request),
  }),
  importTrust: ruleChange({
    summary: "Set the rules of an export, all or none",
    route: { at: "POST /v1/admin/trust", body: "rules", items: "rules", objectAt: ["object"] },
    input: z.object({ rules: listOf(trustRule) }),
    args: ["rules"],
    change: ({ rules }) => ({ set: rules }),
  }),
});
