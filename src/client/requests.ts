// Turns a call of a method into a request, by the table in routes.generated.ts.

import { EbbdbError } from "../base/errors.ts";
import { checkId } from "../input/checks.ts";
import { inputOf } from "../operations/arguments.ts";
import type { Transport } from "./transport.ts";

/** What the client knows of an operation. */
export interface ClientRoute {
  /** The member of the client that holds the method, if the client itself does not. */
  part?: string | undefined;
  name: string;
  /** The method that sends this operation when it is given an array. */
  batchOf?: string | undefined;
  args: readonly string[];
  method: string;
  /** With `{field}` or `{field=default}` for each parameter. The first whose fields are all given is used. */
  paths: readonly string[];
  /** The one field that is the whole body. */
  body?: string | undefined;
  /** The fields to send outside the path. By default all are sent, and the server refuses those it does not know. */
  fields?: readonly string[] | undefined;
  /** The field of the answer that holds the result. */
  wrap?: string | undefined;
  once?: boolean | undefined;
  /** A 404 gives undefined. */
  mayBeMissing?: boolean | undefined;
}

const PARAMETER = /\{(\w+)(?:=(\w+))?\}/g;

/** Calls an operation on the server, with the arguments of its method. */
export async function call(transport: Transport, route: ClientRoute, values: unknown[]): Promise<unknown> {
  const { method, paths, body, fields, wrap, once } = route;
  const input = inputOf(route.args, values, [], method !== "GET");
  const isFilled = (path: string): boolean =>
    [...path.matchAll(PARAMETER)].every(([, field = "", fallback]) => fallback || input[field] !== undefined);
  const placed = body ? [body] : [];
  const path = (paths.find(isFilled) ?? (paths[0] as string)).replaceAll(PARAMETER, (_, field: string, fallback) => {
    placed.push(field);
    // This also refuses "." and "..", which a URL would drop, and so send the request to another route.
    return encodeURIComponent(checkId(field, input[field] === undefined ? fallback : input[field]));
  });
  const others = fields ?? Object.keys(input).filter((field) => !placed.includes(field));
  const rest = fields || placed.length > 0 ? Object.fromEntries(others.map((field) => [field, input[field]])) : input;
  const sent =
    body || method === "GET" || method === "DELETE" ? { query: rest, body: body && input[body] } : { body: rest };
  try {
    const answer = await transport.request<Record<string, unknown>>({ method, path, once, ...sent });
    return wrap ? answer[wrap] : answer;
  } catch (error) {
    const isMissing = error instanceof EbbdbError && error.code === "not_found" && error.field !== "path";
    if (route.mayBeMissing && isMissing) return undefined;
    throw error;
  }
}
