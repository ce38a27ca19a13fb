import type { ZodObject, ZodRawShape, ZodType, z } from "zod";
import type { Scope } from "../src/access/service.ts";
import type { BodyRules } from "./body.ts";

/** All that there is to say about a route. Its access check, validation and OpenAPI entry come from here. */
export interface RouteDefinition<
  Path extends string = string,
  Query extends ZodRawShape = ZodRawShape,
  Body extends ZodType = ZodType,
> extends BodyRules {
  method: "get" | "post" | "put" | "delete";
  /** With parameters in braces: `/v1/signals/{name}`. */
  path: Path;
  /** The OpenAPI operation ID, in camelCase. */
  name: string;
  /** The heading that it stands under in the reference. */
  tag: string;
  summary: string;
  description?: string;
  scope: Scope | "public";
  /** Any other parameter, or one that is given twice, is refused. */
  query?: Query;
  /** A body that is checked against this schema. An empty body arrives as undefined. */
  body?: Body;
  /** A body that the database checks itself. The schema only documents it, and the handler gets it as it was sent. */
  uncheckedBody?: ZodType;
  /** For the busiest route: it sends a request ID only where one is logged. */
  lean?: boolean;
  /** Documents the answer. */
  answer: ZodType;
  /** The type of an answer that is not JSON. */
  answerType?: string;
  /** The status of success, or each one with its meaning; the first is the default. Defaults to 200. */
  status?: number | readonly (readonly [status: number, meaning: string])[];
}

type ParamNames<Path> = Path extends `${string}{${infer Name}}${infer Rest}` ? Name | ParamNames<Rest> : never;

/** A request that has passed every check. */
export interface Call<Path = string, Query extends ZodRawShape = ZodRawShape, Body extends ZodType = ZodType> {
  /** Decoded, and not checked: the database refuses a bad name or ID. */
  params: Record<ParamNames<Path>, string>;
  query: z.output<ZodObject<Query>>;
  body: z.output<Body>;
  request: Request;
  requestId: string;
  /** The status to answer with, which a handler may change. */
  status: number;
}

/** Gives the answer as plain data, or as a `Response` if it is not JSON. What it throws becomes a problem document. */
export type RouteHandler<Path = string, Query extends ZodRawShape = ZodRawShape, Body extends ZodType = ZodType> = (
  call: Call<Path, Query, Body>,
) => object | Promise<object>;

/** Each status of success, with its meaning. */
export function successes({ status = 200 }: RouteDefinition): readonly (readonly [number, string])[] {
  return typeof status === "number" ? [[status, "Success."]] : status;
}
