import { type Context, Hono } from "hono";
import { z } from "zod";
import { type Caller, Gate } from "../src/access/gate.ts";
import { toHex } from "../src/base/bytes.ts";
import type { Clock } from "../src/base/clock.ts";
import { EbbdbError, invalid, show } from "../src/base/errors.ts";
import type { Database } from "../src/database/database.ts";
import { suggestion } from "../src/input/checks.ts";
import { splitRoute } from "../src/operations/route.ts";
import { readBody } from "./body.ts";
import { type Incoming, type RouteDefinition, type RouteHandler, successes } from "./definition.ts";
import type { Logger } from "./logger.ts";
import { allowOrigin, OriginPolicy, preflightResponse } from "./origins.ts";
import { problemResponse, publicError } from "./problem.ts";
import { checkEscapes, readQuery } from "./query.ts";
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
}

/** A definition, with what is worked out from it once. */
interface PreparedRoute {
  definition: RouteDefinition;
  handler: RouteHandler;
  hasParams: boolean;
  status: number;
  traffic: RouteTraffic;
}

const NONE = Object.freeze({});
const METHODS = ["GET", "POST", "PUT", "PATCH", "DELETE"];
const REQUEST_ID = /^[\w.:-]{1,64}$/;
const SLOW_REQUEST_MS = 1000;

/**
 * The HTTP API of one database. Every request takes the same steps: Host and Origin, key, scope, rate limit, query,
 * body, handler. They are one function, not Hono middleware, which would cost more than recording an event does.
 */
export class Api {
  readonly db: Database;
  readonly options: ApiOptions;
  readonly gate: Gate;
  readonly traffic: Traffic = new Traffic();
  readonly definitions: RouteDefinition[] = [];
  readonly #app = new Hono();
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
    const unmatched = this.#prepare(UNLISTED, (call) => this.#answerUnmatched(call), "other", "unmatched");
    this.#app.notFound((context) => this.#serve(unmatched, context));
  }

  /** Answers a request. */
  fetch(request: Request): Response | Promise<Response> {
    return this.#app.fetch(request);
  }

  /** Adds a route to the API and to its OpenAPI document. */
  route(definition: RouteDefinition, handler: RouteHandler): void {
    this.definitions.push(definition);
    this.#add(definition, handler);
  }

  /** Serves a public file that is no part of the API, such as a page of the console. */
  file(path: `/${string}`, respond: (request: Request) => Response | Promise<Response>): void {
    this.#add({ ...UNLISTED, at: `GET ${path}` }, ({ request }) => respond(request));
  }

  #add(definition: RouteDefinition, handler: RouteHandler): void {
    const { method, path } = splitRoute(definition);
    const route = this.#prepare(definition, handler, method, path);
    this.#app.on(method, path.replaceAll(/\{(\w+)\}/g, ":$1"), (context) => this.#serve(route, context));
  }

  #prepare(definition: RouteDefinition, handler: RouteHandler, method: string, path: string): PreparedRoute {
    const status = successes(definition)[0]?.[0] ?? 200;
    return { definition, handler, hasParams: path.includes("{"), status, traffic: this.traffic.track(method, path) };
  }

  async #serve(route: PreparedRoute, context: Context): Promise<Response> {
    const { definition } = route;
    const request = context.req.raw;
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
        const queryAt = request.url.indexOf("?");
        if (queryAt !== -1) query = readQuery(definition.query ?? NONE, request.url.slice(queryAt));
      }
      const params = route.hasParams ? readParams(context) : NONE;
      const body = admission && definition.body ? await readBody(request, definition, admission) : undefined;
      const call: Incoming = { params, query, body, request, requestId, status: route.status };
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
  #report(
    route: PreparedRoute,
    status: number,
    ms: number,
    requestId: string,
    caller?: Caller,
    error?: EbbdbError,
  ): boolean {
    const { definition, traffic } = route;
    const { logger } = this.options;
    traffic.observe(status, ms);
    const isAdminWrite = definition.scope === "admin" && traffic.method !== "GET" && status < 400;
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

  #answerUnmatched({ request, requestId }: Incoming): Response {
    const path = this.#app.getPath(request);
    const allowed = METHODS.filter((method) => this.#app.router.match(method, path)[0].length > 0);
    if (allowed.length === 0) {
      const known = this.definitions.map((definition) => splitRoute(definition).path);
      throw invalid("path", `${show(path)} is not a route${suggestion(path, known)}`, "not_found");
    }
    if (request.method === "OPTIONS") return preflightResponse(allowed);
    const error = invalid("method", `${show(request.method)} is not allowed here; use ${allowed.join(" or ")}`);
    const response = problemResponse(error, requestId, 405);
    response.headers.set("allow", allowed.join(", "));
    return response;
  }
}

/** For what the OpenAPI document does not list. */
const UNLISTED: RouteDefinition = { at: "GET /", name: "", summary: "", scope: "public", answer: z.unknown() };

function respond(answer: object, status: number): Response {
  if (answer instanceof Response) return answer;
  return status === 200 ? Response.json(answer) : Response.json(answer, { status });
}

function readParams(context: Context): Record<string, string> {
  checkEscapes("path", context.req.url.split("?", 1)[0] ?? "");
  return context.req.param();
}
