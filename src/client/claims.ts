import { EbbdbError } from "../base/errors.ts";
import type { Topic } from "../claims/service.ts";
import type * as T from "../claims/types.ts";
import type { Claims } from "../database/claims.ts";
import type { WriteResult } from "../signals/types.ts";
import { path, type Transport } from "./transport.ts";

type Answer<Method extends keyof Claims> = ReturnType<Claims[Method]>;
type Query<Method extends keyof Claims> = Parameters<Claims[Method]>[0];

/** `db.claims` over HTTP. Claims are addressed by their hash, so a retry never counts twice. */
export class ClientClaims implements Pick<Claims, keyof Claims> {
  readonly #transport: Transport;

  constructor(transport: Transport) {
    this.#transport = transport;
  }

  /** Stores one assertion or many, all or none. */
  assert(claim: T.Claim<T.AssertionBody>): Promise<T.ClaimReceipt>;
  assert(claims: readonly T.Claim<T.AssertionBody>[]): Promise<T.ClaimsReceipt>;
  assert(body: unknown): Promise<T.ClaimReceipt | T.ClaimsReceipt> {
    return this.#transport.request({ method: "POST", path: "/v1/assertions", body });
  }

  /** Stores one vote or many, all or none. */
  vote(claim: T.Claim<T.VoteBody>): Promise<T.ClaimReceipt>;
  vote(claims: readonly T.Claim<T.VoteBody>[]): Promise<T.ClaimsReceipt>;
  vote(body: unknown): Promise<T.ClaimReceipt | T.ClaimsReceipt> {
    return this.#transport.request({ method: "POST", path: "/v1/votes", body });
  }

  /** Stores one epoch or many, all or none. */
  addEpoch(claim: T.Claim<T.EpochBody>): Promise<T.ClaimReceipt>;
  addEpoch(claims: readonly T.Claim<T.EpochBody>[]): Promise<T.ClaimsReceipt>;
  addEpoch(body: unknown): Promise<T.ClaimReceipt | T.ClaimsReceipt> {
    return this.#transport.request({ method: "POST", path: "/v1/epochs", body });
  }

  /** Answers one question through a lens. */
  resolve(query: T.ResolveQuery): Answer<"resolve"> {
    return this.#get("/v1/resolve", query);
  }

  /** Answers for each subject that has the predicate. */
  resolveAll(query: T.ResolutionsQuery): Answer<"resolveAll"> {
    return this.#get("/v1/resolutions", query);
  }

  /** An assertion and its tally. */
  async getAssertion(hash: string, options?: T.ClaimRead): Answer<"getAssertion"> {
    return this.#find(path`/v1/assertions/${hash}`, options);
  }

  /** A subject's assertions. */
  listAssertions(query: Query<"listAssertions">): Answer<"listAssertions"> {
    return this.#get("/v1/assertions", query);
  }

  /** One vote on an assertion. */
  async getVote(assertion: string, hash: string, options?: T.ClaimRead): Answer<"getVote"> {
    return this.#find(path`/v1/assertions/${assertion}/votes/${hash}`, options);
  }

  /** Every vote on an assertion. */
  async listVotes(assertion: string, query?: T.ClaimListing): Answer<"listVotes"> {
    return this.#get(path`/v1/assertions/${assertion}/votes`, query);
  }

  /** One epoch. */
  async getEpoch(hash: string, options?: T.ClaimRead): Answer<"getEpoch"> {
    return this.#find(path`/v1/epochs/${hash}`, options);
  }

  /** Every epoch. */
  listEpochs(query?: T.ClaimListing): Answer<"listEpochs"> {
    return this.#get("/v1/epochs", query);
  }

  /** The questions on which support is split, most disputed first. */
  listDisputes(query?: Query<"listDisputes">): Answer<"listDisputes"> {
    return this.#get("/v1/disputes", query);
  }

  /** The latest answers that were given. */
  listAudit(query?: Query<"listAudit">): Answer<"listAudit"> {
    return this.#get("/v1/admin/audit", query);
  }

  /** Every claim as it was signed. */
  export(query?: T.ClaimListing): Answer<"export"> {
    return this.#get("/v1/claims", query);
  }

  /** An agent's trust. */
  async getAgent(agent: string, query?: T.AgentQuery): Answer<"getAgent"> {
    return this.#get(path`/v1/agents/${agent}`, query);
  }

  /** The agents that have a record or are pinned, most trusted first. */
  listAgents(query?: T.ClaimListing): Answer<"listAgents"> {
    return this.#get("/v1/agents", query);
  }

  /** Fixes an agent's trust. */
  async setTrust(agent: string, trust: number): Promise<WriteResult> {
    return this.#transport.request({ method: "PUT", path: path`/v1/agents/${agent}`, body: { trust } });
  }

  /** Lets an agent's record decide its trust again. */
  async deleteTrust(agent: string): Promise<WriteResult> {
    return this.#transport.request({ method: "DELETE", path: path`/v1/agents/${agent}` });
  }

  /** Makes or replaces a pack. */
  async setPack(name: string, agents: readonly string[]): Promise<WriteResult> {
    return this.#transport.request({ method: "PUT", path: path`/v1/packs/${name}`, body: { agents } });
  }

  /** One pack. */
  async getPack(name: string, options?: T.ClaimRead): Answer<"getPack"> {
    return this.#find(path`/v1/packs/${name}`, options);
  }

  /** Every pack. */
  listPacks(query?: T.ClaimListing): Answer<"listPacks"> {
    return this.#get("/v1/packs", query);
  }

  /** Removes a pack. */
  async deletePack(name: string): Promise<WriteResult> {
    return this.#transport.request({ method: "DELETE", path: path`/v1/packs/${name}` });
  }

  /** Sets the known answers to some questions. */
  setGold(answers: Query<"setGold">): Promise<WriteResult> {
    return this.#transport.request({ method: "POST", path: "/v1/admin/gold", body: answers });
  }

  /** Every gold answer. */
  listGold(query?: T.ClaimListing): Answer<"listGold"> {
    return this.#get("/v1/admin/gold", query);
  }

  /** Removes a gold answer. */
  deleteGold({ subject, predicate }: Topic): Promise<WriteResult> {
    return this.#transport.request({ method: "DELETE", path: "/v1/admin/gold", query: { subject, predicate } });
  }

  /** Gives an agent a write quota of its own. */
  async setQuota(agent: string, claimsPerMinute: number): Promise<WriteResult> {
    return this.#transport.request({ method: "PUT", path: path`/v1/admin/quotas/${agent}`, body: { claimsPerMinute } });
  }

  /** The agents that have a quota of their own. */
  listQuotas(query?: T.ClaimListing): Answer<"listQuotas"> {
    return this.#get("/v1/admin/quotas", query);
  }

  /** Puts an agent back on the default quota. */
  async deleteQuota(agent: string): Promise<WriteResult> {
    return this.#transport.request({ method: "DELETE", path: path`/v1/admin/quotas/${agent}` });
  }

  /** Every gold answer, pack, quota and pinned trust. */
  exportTrust(query?: T.ClaimListing): Answer<"exportTrust"> {
    return this.#get("/v1/admin/trust", query);
  }

  /** Sets the rules that `exportTrust` gave. */
  importTrust(rules: readonly T.TrustRule[]): Promise<WriteResult> {
    return this.#transport.request({ method: "POST", path: "/v1/admin/trust", body: rules });
  }

  async #find<Result>(path: string, query: object | undefined): Promise<Result | undefined> {
    try {
      return await this.#get(path, query);
    } catch (error) {
      if (error instanceof EbbdbError && error.code === "not_found" && error.field !== "path") return undefined;
      throw error;
    }
  }

  #get<Result>(path: string, query: object | undefined): Promise<Result> {
    return this.#transport.request({ method: "GET", path, query });
  }
}
