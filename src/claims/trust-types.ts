// Agents' trust, and the rules that an admin sets.

import { z } from "zod";
import { listOf, nameField, sometimes } from "../input/fields.ts";
import { agentField, objectField, shareField, type Topic, topicFields } from "./types.ts";

/** An agent's standing. It has `reliability` if a predicate was asked for. */
export type AgentTrust = z.output<typeof agentTrust>;
export const agentTrust = z
  .object({
    agent: agentField,
    trust: shareField.describe("`(right + 1) / (right + wrong + 2)`, unless pinned."),
    pinned: z.boolean().describe("An admin has set `trust`, so gold answers do not move it."),
    right: z.int().describe("Its right answers to the questions that have a gold answer."),
    wrong: z.int(),
    reliability: sometimes(shareField).describe("How often `learned` expects it to be right on the predicate."),
  })
  .meta({ id: "Agent" });

/** A named set of agents. */
export type Pack = z.output<typeof pack>;
export const pack = z.strictObject({
  name: nameField,
  agents: listOf(agentField).transform((agents) => [...new Set(agents)].sort()),
});

/** The known answer to a question. */
export type GoldAnswer = z.output<typeof goldAnswer>;
export const goldAnswer = z.strictObject({ ...topicFields, object: objectField });

/** An agent's own write quota. */
export type Quota = z.output<typeof quota>;
export const quota = z.strictObject({
  agent: agentField,
  claimsPerMinute: z.int("expected a whole number, 0 or more").min(0),
});

/** The trust that an admin has fixed for an agent. */
export const pinnedTrust = z.strictObject({ agent: agentField, trust: shareField });

const ruleOf = <Type extends string, Shape extends z.ZodRawShape>(type: Type, { shape }: { shape: Shape }) =>
  z.strictObject({ type: z.literal(type), ...shape });

/** One thing that an admin has set. */
export type TrustRule = z.output<typeof trustRule>;
export const trustRule = z
  .discriminatedUnion(
    "type",
    [ruleOf("gold", goldAnswer), ruleOf("pack", pack), ruleOf("quota", quota), ruleOf("trust", pinnedTrust)],
    "expected a rule whose type is gold, pack, quota or trust",
  )
  .meta({ id: "TrustRule" });

/** What names a rule: setting another with the same name replaces it. */
export type RuleName =
  ({ type: "gold" } & Topic) | { type: "pack"; name: string } | { type: "quota" | "trust"; agent: string };

/** Rules to set and to remove, all or none. */
export interface RuleChange {
  /** Of two changes to one rule the higher version holds, so shards agree in whatever order changes reach them. */
  version: number;
  set: readonly TrustRule[];
  remove: readonly RuleName[];
}

/** An agent's record on gold answers. */
export type Grade = Pick<AgentTrust, "agent" | "right" | "wrong">;
