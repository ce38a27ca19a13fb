import { LRUCache } from "lru-cache";
import { decodeJson } from "../base/bytes.ts";
import type { Projection } from "../engine/projection.ts";
import { type LogRecord, RecordType } from "../log/log.ts";
import type { Slice, SliceRequest } from "../operations/slice.ts";
import { SavedPosition } from "../store/saved-position.ts";
import type { Store } from "../store/store.ts";
import { type Commit, META, numberKey, numberOfKey, TABLE, textKey, topicKey } from "./layout.ts";
import { decodeRuleChange } from "./records.ts";
import { canonicalJson } from "./signing.ts";
import { Draft, type Tables } from "./tables.ts";
import type { Quota, RuleName, TrustRule } from "./trust-types.ts";

/** The first byte of a rule's key. */
export const RULE_PREFIX = { gold: "01", pack: "02", quota: "03", trust: "04" } as const;
const CACHED_QUOTAS = 10_000;
const HISTORY_PAGE_ROWS = 64;

/** A rule that was removed stays as null, so that an older change cannot bring it back. */
interface RuleRow {
  version: number;
  rule: TrustRule | null;
}

function ruleKey(name: RuleName): string {
  if (name.type === "gold") return RULE_PREFIX.gold + topicKey(name);
  return RULE_PREFIX[name.type] + (name.type === "pack" ? textKey(name.name) : name.agent);
}

function beats(next: RuleRow, current: RuleRow | undefined): boolean {
  if (current === undefined || next.version !== current.version) return next.version > (current?.version ?? -1);
  return canonicalJson(next.rule) > canonicalJson(current.rule);
}

/** Gold answers, packs, pinned trust and quotas, each with its history. */
export class Rules implements Projection {
  readonly types: readonly RecordType[] = [RecordType.trust];
  readonly #tables: Tables;
  readonly #position: SavedPosition;
  readonly #onGold: (topic: string) => void;
  readonly #quotas = new LRUCache<string, { claimsPerMinute: number | undefined }>({
    maxSize: CACHED_QUOTAS,
    sizeCalculation: () => 1,
  });
  #anyQuota: boolean;
  #newest: Commit & { version: number };

  /** `onGold` hears the key of each topic whose gold answer changes. */
  constructor(store: Store, tables: Tables, onGold: (topic: string) => void) {
    this.#tables = tables;
    this.#onGold = onGold;
    this.#position = new SavedPosition(store, "claims.rules");
    this.#newest = tables.json(TABLE.meta, META.lastRuleChange) ?? { seqno: 0, commitMs: 0, version: 0 };
    this.#anyQuota = tables.scan(TABLE.rules, RULE_PREFIX.quota, 1).length > 0;
  }

  /** The last change, and the highest version of any. */
  get newest(): Commit & { version: number } {
    return this.#newest;
  }

  apply(record: LogRecord): void {
    if (record.seqno <= this.#position.seqno) return;
    const { version, set, remove } = decodeRuleChange(record);
    const commit = { seqno: record.seqno, commitMs: record.stamp.physicalMs };
    const changes = new Map<string, TrustRule | null>(remove.map((name) => [ruleKey(name), null]));
    for (const rule of set) changes.set(ruleKey(rule), rule);
    const draft = new Draft(this.#tables);
    for (const [key, rule] of changes) {
      const row = { version, rule };
      if (!beats(row, draft.json<RuleRow>(TABLE.rules, key))) continue;
      draft.set(TABLE.rules, key, row);
      draft.set(TABLE.ruleHistory, key + numberKey(commit.commitMs) + numberKey(commit.seqno), row);
    }
    const newest = { ...commit, version: Math.max(version, this.#newest.version) };
    draft.set(TABLE.meta, META.lastRuleChange, newest);
    this.#position.commit(record.seqno, draft.writes());

    this.#newest = newest;
    this.#quotas.clear();
    for (const key of changes.keys()) {
      if (key.startsWith(RULE_PREFIX.gold)) this.#onGold(key.slice(RULE_PREFIX.gold.length));
      this.#anyQuota ||= key.startsWith(RULE_PREFIX.quota);
    }
  }

  /** A rule as it is, or as it was at a commit time. */
  find<Name extends RuleName>(name: Name, asOfMs?: number): Extract<TrustRule, Pick<Name, "type">> | undefined {
    if (this.#newest.seqno === 0) return undefined;
    const key = ruleKey(name);
    const value = asOfMs === undefined ? this.#tables.get(TABLE.rules, key) : this.#rowAt(key, asOfMs);
    return ((value && decodeJson<RuleRow>(value).rule) ?? undefined) as Extract<TrustRule, Pick<Name, "type">>;
  }

  #rowAt(key: string, asOfMs: number): Uint8Array | undefined {
    const tables = this.#tables;
    if (!tables.hasMisdatedCommits) {
      return tables.scan(TABLE.ruleHistory, key, 1, numberKey(asOfMs) + numberKey(Infinity), true)[0]?.value;
    }
    // The rows are in the order of the times that they were given, so all must be looked at.
    let newest: { seqno: number; value: Uint8Array } | undefined;
    for (const page of tables.pages(TABLE.ruleHistory, key, HISTORY_PAGE_ROWS)) {
      for (const { suffix, value } of page) {
        const commit = { commitMs: numberOfKey(suffix), seqno: numberOfKey(suffix.slice(suffix.length / 2)) };
        if (tables.timeOf(commit) <= asOfMs && commit.seqno > (newest?.seqno ?? 0)) newest = { ...commit, value };
      }
    }
    return newest?.value;
  }

  /** An agent's own quota, if it has one. */
  quotaOf(agent: string): Quota["claimsPerMinute"] | undefined {
    if (!this.#anyQuota) return undefined;
    const known = this.#quotas.get(agent) ?? { claimsPerMinute: this.find({ type: "quota", agent })?.claimsPerMinute };
    this.#quotas.set(agent, known);
    return known.claimsPerMinute;
  }

  list(type: TrustRule["type"] | null, request: SliceRequest): Slice<TrustRule> {
    const prefix = type === null ? "" : RULE_PREFIX[type];
    return this.#tables.slice(TABLE.rules, prefix, request, (row) => decodeJson<RuleRow>(row.value).rule ?? undefined);
  }
}
