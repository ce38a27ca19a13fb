import type { Context, Hono } from "hono";
import { type ZodRawShape, type ZodType, z } from "zod";
import { type Caller, Gate } from "../src/access/gate.ts";
import { toHex } from "../src/base/bytes.ts";
import type { Clock } from "../src/base/clock.ts";
import { EbbdbError, invalid, show } from "../src/base/errors.ts";
import type { Database } from "../src/database/database.ts";
import { checkShape, suggestion } from "../src/input/checks.ts";
import { readBody } from "./body.ts";
import { type Call, type RouteDefinition, type RouteHandler, successes } from "./definition.ts";
import type { Logger } from "./logger.ts";
import { allowOrigin, OriginPolicy, preflightResponse } from "./origins.ts";
import { problemResponse, publicError } from "./problem.ts";
import type { HandlerSettings } from "./settings.ts";
import { Admission, type RouteTraffic, Traffic } from "./traffic.ts";

/** What an {@link Api} stands on besides its database. */
export interface ApiOptions {
  settings: HandlerSettings;
  allowAnonymous: boolean;
  clock: Clock;
  logger: Logger;
  /** Aborts when the server starts to stop. */
  stopping: AbortSignal | undefined;
  /** Adds the routes that a start does not wait for, when a request first matches none of the others exactly. */
  addRemainingRoutes(api: Api): Promise<void>;
}

/** A definition, with what is worked out from it once. */
interface Route {
  definition: RouteDefinition;
  handler: RouteHandler;
  /** Made by the first request that needs it. */
  query?: ZodType<Record<string, unknown>>;
  hasParams: boolean;
  status: number;
  traffic: RouteTraffic;
}

const NONE = Object.freeze({});
const METHODS = ["GET", "POST", "PUT", "DELETE"];
const REQUEST_ID = /^[\w.:-]{1,64}$/;
const SLOW_REQUEST_MS = 1000;

/**
 * The HTTP API of one database. Every request takes the same steps: Host and Origin, key, scope, rate limit, query,
 * body, handler. They are one function, not Hono middleware, which would cost more than recording an event does.
 *
 * @example
 * api.route(
 *   { method: "get", path: "/v1/packs/{name}", name: "getPack", tag: "Trust", summary: "Read a pack",
 *     scope: "read", query: afterQuery, answer: packShape },
 *   ({ params, query }) => api.db.claims.pack(params.name, query),
 * );
 */
export class Api {
  readonly db: Database;
  readonly options: ApiOptions;
  readonly gate: Gate;
  readonly traffic: Traffic = new Traffic();
  readonly definitions: RouteDefinition[] = [];
  readonly #routes: Route[] = [];
  /** The routes that have no parameters, by method and path. They need no router. */
  readonly #exactRoutes = new Map<string, Route>();
  #router: Promise<Hono> | undefined;
  readonly #origins: OriginPolicy;
  // Made on first use: workerd gives no random bytes outside a request.
  #idPrefix = "";
  #idCount = 0;

  constructor(db: Database, options: ApiOptions) {
    const { settings, allowAnonymous, clock } = options;
    this.db = db;
    this.options = options;
    this.gate = new Gate(db.keys, { adminKey: settings.adminKey, allowAnonymous }, clock);
    this.#origins = new OriginPolicy(settings.allowedHosts, settings.corsOrigins);
  }

  /** Answers a request. */
  fetch(request: Request): Response | Promise<Response> {
    const { url, method } = request;
    const queryAt = url.indexOf("?");
    const path = url.slice(url.indexOf("/", "https://".length), queryAt === -1 ? url.length : queryAt);
    const route = this.#exactRoutes.get(method + path);
    if (route !== undefined) return this.#serve(route, request);
    this.#router ??= this.#makeRouter();
    return this.#router.then((router) => router.fetch(request));
  }

  /** Adds a route to the API and to its OpenAPI document. */
  route<const Path extends string, Query extends ZodRawShape = Record<never, never>, Body extends ZodType = ZodType>(
    definition: RouteDefinition<Path, Query, Body>,
    handler: RouteHandler<Path, Query, Body>,
  ): void {
    this.definitions.push(definition);
    this.#add(definition, handler as RouteHandler);
  }

  /** Waits until reads include a write, for a route whose own call takes no position. */
  async waitFor(after: string | undefined): Promise<void> {
    if (after !== undefined) await this.db.schema({ after });
  }

  /** Serves a public file that is no part of the API, such as a page of the console. */
  file(path: string, respond: (request: Request) => Response | Promise<Response>): void {
    this.#add({ ...UNMATCHED, path }, ({ request }) => respond(request));
  }

  #add(definition: RouteDefinition, handler: RouteHandler): void {
    const route = this.#prepare(definition, handler);
    this.#routes.push(route);
    if (!route.hasParams) this.#exactRoutes.set(route.traffic.method + definition.path, route);
  }

  async #makeRouter(): Promise<Hono> {
    const [{ Hono }] = await Promise.all([import("hono"), this.options.addRemainingRoutes(this)]);
    const router = new Hono();
    for (const route of this.#routes) {
      const { method, path } = route.definition;
      router.on(method, path.replaceAll(/\{(\w+)\}/g, ":$1"), (context) =>
        this.#serve(route, context.req.raw, context),
      );
    }
    const unmatched = this.#prepare(UNMATCHED, (call) => this.#answerUnmatched(router, call));
    return router.notFound((context) => this.#serve(unmatched, context.req.raw));
  }

  #prepare(definition: RouteDefinition, handler: RouteHandler): Route {
    const { method, path } = definition;
    const traffic = this.traffic.track(definition === UNMATCHED ? "other" : method.toUpperCase(), path);
    const status = successes(definition)[0]?.[0] ?? 200;
    return { definition, handler, hasParams: path.includes("{"), status, traffic };
  }

  async #serve(route: Route, request: Request, context?: Context): Promise<Response> {
    const { definition } = route;
    const { clock, settings, stopping } = this.options;
    const startMs = clock.monotonic();
    const givenId = request.headers.get("x-request-id");
    const requestId = givenId !== null && REQUEST_ID.test(givenId) ? givenId : this.#newRequestId();
    let origin: string | undefined;
    let caller: Caller | undefined;
    let admission: Admission | undefined;
    let error: EbbdbError | undefined;
    let response: Response;
    try {
      origin = this.#origins.check(request);
      let query = NONE;
      if (definition.scope !== "public") {
        if (stopping?.aborted) throw new EbbdbError("closed", "the server is stopping; try again shortly");
        caller = await this.gate.identify(request.headers.get("authorization"));
        if (origin !== undefined && caller.id === "anonymous" && this.#origins.isWildcard(origin)) {
          throw invalid("Origin", '"*" in corsOrigins needs an API key; set one, or list this origin', "forbidden");
        }
        this.gate.admit(caller, definition.scope);
        admission = new Admission(this.traffic, settings);
        if (definition.query !== undefined || request.url.includes("?")) query = readQuery(route, request.url);
      }
      const params = route.hasParams && context ? readParams(context) : NONE;
      let body: unknown;
      if (admission !== undefined && (definition.body ?? definition.uncheckedBody) !== undefined) {
        body = await readBody(request, definition, admission);
        if (definition.body !== undefined) body = checkShape(definition.body, body);
      }
      const call: Call = { params, query, body, request, requestId, status: route.status };
      const answer = await route.handler(call);
      response = respond(answer, call.status);
    } catch (failure) {
      error = publicError(failure);
      response = problemResponse(error, requestId);
    }
    admission?.release();
    if (origin !== undefined) allowOrigin(response, origin);
    const isLogged = this.#report(route, response.status, clock.monotonic() - startMs, requestId, caller, error);
    if (!definition.lean || isLogged || givenId !== null) response.headers.set("x-request-id", requestId);
    return response;
  }

  #newRequestId(): string {
    this.#idPrefix ||= `${toHex(crypto.getRandomValues(new Uint8Array(6)))}-`;
    return this.#idPrefix + ++this.#idCount;
  }

  /** Counts a request, and says whether it is one that the log takes. */
  #report(route: Route, status: number, ms: number, requestId: string, caller?: Caller, error?: EbbdbError): boolean {
    const { definition, traffic } = route;
    const { logger } = this.options;
    traffic.observe(status, ms);
    const isAdminWrite = definition.scope === "admin" && definition.method !== "get" && status < 400;
    const isNotable = status >= 400 || isAdminWrite || ms >= SLOW_REQUEST_MS;
    const level = status === 500 ? "error" : status > 500 ? "warn" : isNotable ? "info" : "debug";
    if (!logger.wants(level)) return false;
    const cause = error?.code === "internal" ? (error.cause ?? error) : undefined;
    const fields = {
      requestId,
      method: traffic.method,
      route: traffic.route,
      status,
      durationMs: Math.round(ms * 1000) / 1000,
      keyId: caller?.id,
      code: error?.code,
      // A refusal's message quotes the caller's input, so only the server's own failures are spelled out.
      error: status < 500 ? undefined : cause instanceof Error ? cause.stack : (cause ?? error)?.toString(),
    };
    if (isAdminWrite) logger.log(level, "request", fields);
    else logger.logBounded(level, "request", fields);
    return true;
  }

  #answerUnmatched(router: Hono, { request, requestId }: Call): Response {
    const path = router.getPath(request);
    const allowed = METHODS.filter((method) => router.router.match(method, path)[0].length > 0);
    if (allowed.length === 0) {
      const known = this.definitions.map((definition) => definition.path);
      throw invalid("path", `${show(path)} is not a route${suggestion(path, known)}`, "not_found");
    }
    if (request.method === "OPTIONS") return preflightResponse(allowed);
    const error = invalid("method", `${show(request.method)} is not allowed here; use ${allowed.join(" or ")}`);
    const response = problemResponse(error, requestId, 405);
    response.headers.set("allow", allowed.join(", "));
    return response;
  }
}

const UNMATCHED: RouteDefinition = {
  method: "get",
  path: "unmatched",
  name: "",
  tag: "",
  summary: "",
  scope: "public",
  answer: z.unknown(),
};

function respond(answer: object, status: number): Response {
  if (answer instanceof Response) return answer;
  return status === 200 ? Response.json(answer) : Response.json(answer, { status });
}

// Hono and URLSearchParams pass over a bad escape, which would let two different IDs name one entity.
function checkEscapes(field: string, text: string): void {
  try {
    decodeURIComponent(text);
  } catch {
    throw invalid(field, 'is not percent-encoded UTF-8; write a literal "%" as "%25"');
  }
}

function readParams(context: Context): Record<string, string> {
  checkEscapes("path", context.req.url.split("?", 1)[0] ?? "");
  return context.req.param();
}

function readQuery(route: Route, url: string): Record<string, unknown> {
  const shape = route.definition.query ?? NONE;
  const search = url.includes("?") ? url.slice(url.indexOf("?")) : "";
  checkEscapes("query", search);
  const known = Object.keys(shape);
  const values: Record<string, string> = {};
  for (const [name, value] of new URLSearchParams(search)) {
    if (!known.includes(name)) {
      throw invalid(name.slice(0, 80) || "query", `is not a parameter of this route${suggestion(name, known)}`);
    }
    if (Object.hasOwn(values, name)) throw invalid(name, "is given twice; give it once");
    values[name] = value;
  }
  route.query ??= z.object(shape);
  return checkShape(route.query, values);
}
