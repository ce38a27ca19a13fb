import type { ZodType } from "zod";

/** Every scope that an API key may have. */
export const SCOPES = ["read", "write", "admin"] as const;

/** What a key may do. `admin` includes the other two; `write` does not include `read`. */
export type Scope = (typeof SCOPES)[number];

/** How the server reads a request's body, and keeps it within bounds as it arrives. */
export interface BodyRules {
  /** What the body lists, such as `events`. With it, more than 10,000 in the body or a field of it are cut short. */
  items?: string | undefined;
  /** What an error calls a body that is an object, such as `metadata`. Without it, a path starts at a field. */
  root?: string | undefined;
  /** The path to a user's own JSON, in the body or in each of its items. Empty if that is the body itself. */
  objectAt?: readonly string[] | undefined;
  /** Whether JSON Lines are taken, as an array of the lines. It needs `boundsNumbers`: paths do not count lines. */
  lines?: boolean | undefined;
  /** A bound below the usual 8 MiB. */
  maxBytes?: number | undefined;
  /**
   * For the busiest routes: whether every number in this body has a range within the safe integers, so that its own
   * check refuses a rounded one. Any other body's text is searched for those.
   */
  boundsNumbers?: ((body: unknown) => boolean) | undefined;
}

/** What every HTTP route declares, whether or not an operation is behind it. */
export interface Endpoint extends BodyRules {
  /** The method and the path, with parameters in braces: `PUT /v1/signals/{name}`. */
  at: `${"GET" | "POST" | "PUT" | "PATCH" | "DELETE"} /${string}`;
  /** The status of success, or each one with its meaning; the first is the default. Defaults to 200. */
  status?: number | readonly (readonly [status: number, meaning: string])[];
  /** For the busiest route: it sends a request ID only where one is logged. */
  lean?: boolean;
}

/**
 * How an operation is offered over HTTP. A path parameter fills the input field of its name. The other fields come in
 * the query of a GET or a DELETE, and otherwise in the body.
 */
export interface Route extends Endpoint {
  /** The OpenAPI operation ID, and the reference's text. Each defaults to the operation's own. */
  name?: string;
  summary?: string;
  description?: string;
  /** Path parameters that fill a field of another name, such as `{ id: "entity" }`. */
  pathFields?: Record<string, string>;
  /** The one field that is the whole body. Without it, the body is an object of fields. */
  body?: string;
  /** Fields that this route checks more narrowly than the operation does or, as null, does not take. */
  fields?: Record<string, ZodType | null>;
  /** The client leaves out fields that the input does not have. Otherwise it sends them, and the server refuses. */
  dropsUnknown?: boolean;
  /** For an answer that is not an object: the field that holds it. */
  wrap?: string;
  /** For a route that needs headers or sets its own status: takes the place of a plain `run()`, and gives `output`. */
  serve?(exchange: Exchange, run: () => Promise<never>, settings: { duplicateWindowMs: number }): Promise<object>;
  output?: ZodType;
}

/** What `Route.serve` knows of a request. */
export interface Exchange {
  request: Request;
  body: unknown;
  /** The status to answer with, which `serve` may change. */
  status: number;
}

/** The method and the path of a route. */
export function splitRoute({ at }: Endpoint): { method: string; path: string } {
  const [method, path] = at.split(" ") as [string, string];
  return { method, path };
}

/** Where each field of an operation's input travels on one of its routes. */
export function placeFields(route: Route, shape: Record<string, ZodType>) {
  const { method, path } = splitRoute(route);
  const params = Array.from(path.matchAll(/\{(\w+)\}/g), ([, param = ""]) => param);
  const inPath = new Map(params.map((param) => [param, route.pathFields?.[param] ?? param]));
  const others = Object.entries({ ...shape, ...route.fields }).filter(
    (entry): entry is [string, ZodType] => entry[1] !== null && ![...inPath.values()].includes(entry[0]),
  );
  const hasBody = method !== "GET" && method !== "DELETE";
  // Every read takes `after` in its query, even one that has a body.
  const inQuery = Object.fromEntries(others.filter(([field]) => !hasBody || field === "after"));
  return { inPath, inQuery, inBody: hasBody ? Object.fromEntries(others) : undefined };
}
