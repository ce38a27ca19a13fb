import { z } from "zod";
import type { WriteResult } from "../input/fields.ts";
import { decodeCursor, encodeCursor } from "../operations/cursor.ts";
import type { ClaimStoreMethods } from "./claim-store.ts";
import type { Pacer } from "./pacer.ts";
import type { AgentTrust, Grade, RuleChange, TrustRule } from "./trust-types.ts";

const AGENTS_PER_CALL = 1000;
/** Holds the trust and the key of the last agent that was given. */
const agentCursor = z.tuple([z.number(), z.string()]);

/** Laplace's rule of succession: an agent with no record has 0.5, and no record proves 0 or 1. */
function trustOf(agent: string, grade: Grade | undefined, pin: number | undefined): AgentTrust {
  const { right = 0, wrong = 0 } = grade ?? {};
  return { agent, trust: pin ?? (right + 1) / (right + wrong + 2), pinned: pin !== undefined, right, wrong };
}

function combine(agents: Iterable<string>, grades: readonly Grade[], rules: readonly TrustRule[]): AgentTrust[] {
  const gradeOf = new Map(grades.map((grade) => [grade.agent, grade]));
  const pinOf = new Map(rules.flatMap((rule) => (rule.type === "trust" ? [[rule.agent, rule.trust] as const] : [])));
  return Array.from(agents, (agent) => trustOf(agent, gradeOf.get(agent), pinOf.get(agent)));
}

/** The trust of each of these agents, in their order, from their gold answers on every shard. */
export async function findTrust(
  service: ClaimStoreMethods,
  pacer: Pacer,
  agents: readonly string[],
  asOfMs?: number,
): Promise<AgentTrust[]> {
  const found: AgentTrust[] = [];
  for (let start = 0; start < agents.length; start += AGENTS_PER_CALL) {
    const some = agents.slice(start, start + AGENTS_PER_CALL);
    const names = some.map((agent) => ({ type: "trust", agent }) as const);
    const [grades, rules] = await Promise.all([service.grades(some, asOfMs), service.findRules(names, asOfMs)]);
    found.push(...combine(some, grades, rules));
    if (pacer.spent(some.length)) await pacer.rest();
  }
  return found;
}

/** Every agent that has a record or a pin, most trusted first. */
async function rankAgents(service: ClaimStoreMethods): Promise<AgentTrust[]> {
  const grades = await service.grades(null);
  const agents = new Set(grades.map((grade) => grade.agent));
  const rules: TrustRule[] = [];
  for (let afterKey: string | undefined, more = true; more; ) {
    const slice = await service.rules("trust", { afterKey, limit: AGENTS_PER_CALL });
    rules.push(...slice.entries.map((entry) => entry.item));
    [afterKey, more] = [slice.entries.at(-1)?.key, slice.more];
  }
  for (const rule of rules) if (rule.type === "trust") agents.add(rule.agent);
  return combine(agents, grades, rules).sort((a, b) => b.trust - a.trust || (a.agent < b.agent ? -1 : 1));
}

/** A page of the agents that have a record or a pin. */
export async function listAgents(service: ClaimStoreMethods, { limit, cursor }: { limit: number; cursor?: string }) {
  const [trust, agent] = cursor === undefined ? [Infinity, ""] : decodeCursor(agentCursor, cursor);
  const ranked = await rankAgents(service);
  const rest = ranked.filter((one) => one.trust < trust || (one.trust === trust && one.agent > agent));
  const last = rest.length > limit ? rest[limit - 1] : undefined;
  return { agents: rest.slice(0, limit), next: last ? encodeCursor([last.trust, last.agent]) : null };
}

/** Makes the function that sets and removes rules. Changes that are under way together get rising versions. */
export function ruleChanger(service: ClaimStoreMethods) {
  let newest = 0;
  return async ({ set = [], remove = [] }: Partial<RuleChange>): Promise<WriteResult> => {
    const stored = await service.ruleVersion();
    newest = Math.max(newest, stored) + 1;
    return service.changeRules({ version: newest, set, remove });
  };
}
