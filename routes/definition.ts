import type { ZodType } from "zod";
import type { Endpoint, Scope } from "../src/operations/route.ts";

/** A route as the server sees it. Its access check, query, body limits and OpenAPI entry come from here. */
export interface RouteDefinition extends Endpoint {
  /** The OpenAPI operation ID, in camelCase. */
  name: string;
  /** The heading that it stands under in the reference. */
  tag?: string | undefined;
  summary: string;
  description?: string | undefined;
  scope: Scope | "public";
  /** Each parameter's schema, which says how its text is read. Any other parameter, or one given twice, is refused. */
  query?: Record<string, ZodType>;
  /** The schema of the body, if the route takes one. */
  body?: (() => ZodType) | undefined;
  answer: ZodType;
  /** The type of an answer that is not JSON. */
  answerType?: string;
}

/** A request that has been let in and read. Its values have not been checked. */
export interface Incoming {
  params: Record<string, string>;
  query: Record<string, unknown>;
  /** Undefined if it is empty. */
  body: unknown;
  request: Request;
  requestId: string;
  /** The status to answer with, which a handler may change. */
  status: number;
}

/** Gives the answer as plain data, or as a `Response` if it is not JSON. What it throws becomes a problem document. */
export type RouteHandler = (call: Incoming) => object | Promise<object>;

/** Each status of success, with its meaning. */
export function successes({ status = 200 }: Endpoint): readonly (readonly [number, string])[] {
  return typeof status === "number" ? [[status, "Success."]] : status;
}
