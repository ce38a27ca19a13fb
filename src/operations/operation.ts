// How an operation is declared. Its types, validation, routes, OpenAPI entry, client method and cluster routing all
// follow from the declaration. docs/architecture.md shows how to add one.

import { type ZodObject, type ZodRawShape, type ZodType, z } from "zod";
import type { Context } from "../database/backend.ts";
import { page, pageFields, writeResult } from "../input/fields.ts";
import type { Route, Scope } from "./route.ts";
import type { ShardRule } from "./shards.ts";
import type { Slice, SliceRequest } from "./slice.ts";

/** What is said of an operation. `Request` and `Result` are what its implementation takes and gives. */
interface Declaration<Input, Request, Result> {
  summary: string;
  description?: string;
  /** The heading that it stands under in the API reference. `section` sets it for many. */
  tag?: string;
  /** Defaults to `read` for a read, and `write` for a write. */
  scope?: Scope;
  /** The client uses the first route whose path parameters are all given. */
  route: Route | Route[];
  /** A strict object refuses unknown fields. */
  input: Input;
  /** The method's arguments, as arguments.ts describes. Defaults to one object of all the fields. */
  args?: readonly string[];
  /** Names an earlier operation, whose method runs this one when it is given an array. This one then has no method. */
  batchOf?: string;
  /** A field on a measured hot path. The implementation checks it, and a property test holds that equal to `input`. */
  checkedByHand?: string;
  /** For a lookup: names what was not found. The method then gives undefined, and the route 404. */
  missing?(input: Request): string;
  /** For a write that may be answered from what is stored: it waits as a read does. */
  readsFirst?: boolean;
  /** For a write that must not happen twice: the client retries it only if it certainly did nothing. */
  once?: boolean;
  /** Give this or `run`. The store's method of the same name implements it on one shard, and this rule across shards. */
  shards?: ShardRule<[NoInfer<Request>], NoInfer<Result>>;
  /** Implements an operation that is put together from several calls, each of which has its own shard rule. */
  run?(input: NoInfer<Request>, context: Context): Promise<NoInfer<Result>>;
}

/** A declared operation. */
export interface Operation<
  Input extends ZodObject = ZodObject,
  Output extends ZodType = ZodType,
  // biome-ignore lint/suspicious/noExplicitAny: stands for any operation, where a type is both taken and given
  Request = any,
  // biome-ignore lint/suspicious/noExplicitAny: likewise
  Result = any,
> extends Declaration<Input, Request, Result> {
  writes: boolean;
  scope: Scope;
  args: readonly string[];
  output: Output;
  /** If the one argument may be an array, and the answer then differs: that answer. */
  outputOfMany?: ZodType;
  /** For a listing: the field that holds a page's items, and what tells its cursors from those of other listings. */
  listing?: { items: string; cursorName(input: Request): string };
}

type Plain<Input, Output, Result = z.output<Output>> = Declaration<Input, z.output<Input>, Result> & { output: Output };
type Declared<Input extends ZodObject, Output extends ZodType, Result = z.output<Output>> = Operation<
  Input,
  Output,
  z.output<Input>,
  Result
>;

const READ = { writes: false, scope: "read", args: ["...query"] } as const;

/** Declares an operation that changes nothing. It waits for its input's `after` before it runs. */
export function read<Input extends ZodObject, Output extends ZodType>(
  declaration: Plain<Input, Output>,
): Declared<Input, Output> {
  return { ...READ, ...declaration };
}

/** Declares a read of one thing that may be missing. */
export function lookup<Input extends ZodObject, Output extends ZodType>(
  declaration: Plain<Input, Output, z.output<Output> | null> & { missing: unknown },
): Declared<Input, Output, z.output<Output> | null> {
  return { ...READ, ...declaration };
}

/** Declares an operation that changes something. Its answer holds a position, and by default nothing else. */
export function write<Input extends ZodObject, Output extends ZodType = typeof writeResult>(
  declaration: Omit<Plain<Input, Output>, "output"> & { output?: Output },
): Declared<Input, NoInfer<Output>> {
  return { writes: true, scope: "write", args: ["...input"], output: writeResult as never, ...declaration };
}

const listingFields = pageFields(100);

type ListingInput<Shape extends ZodRawShape> = ZodObject<Shape & typeof listingFields, z.core.$strict>;
type ListingRequest<Shape extends ZodRawShape> = z.output<ListingInput<Shape>> & SliceRequest;

/**
 * Declares a read that gives pages of `item` under the field `items`. It gains `limit`, `cursor` and `after`, and its
 * implementation gives a {@link Slice}. An item that is undefined is left out of the page.
 */
export function listing<Items extends string, Item extends ZodType, Shape extends ZodRawShape = Record<never, never>>(
  items: Items,
  item: Item,
  declaration: Omit<Declaration<never, ListingRequest<Shape>, Slice<z.output<Item> | undefined>>, "input"> & {
    input?: Shape;
    cursorName?(input: ListingRequest<Shape>): string;
    /** What the OpenAPI document calls a page. */
    id?: string;
  },
): Operation<
  ListingInput<NoInfer<Shape>>,
  ZodType<Record<Items, z.output<Item>[]> & z.output<typeof page>>,
  ListingRequest<NoInfer<Shape>>,
  Slice<z.output<Item> | undefined>
> {
  const { cursorName = () => items, id } = declaration;
  const input = z.strictObject({ ...declaration.input, ...listingFields }) as never;
  const output = z.object({ [items]: z.array(item), ...page.shape }).meta(id ? { id } : {}) as never;
  return { ...READ, ...declaration, input, output, listing: { items, cursorName } };
}

/** Puts operations under one heading of the API reference, unless they name their own. */
export function section<Operations extends Record<string, Operation>>(tag: string, operations: Operations): Operations {
  for (const operation of Object.values(operations)) operation.tag ??= tag;
  return operations;
}

/** The store methods that operations name. Those that have `run` name none, so each is optional. */
type MethodsOf<Operations> = {
  [Name in keyof Operations]?: Operations[Name] extends { run?(input: infer Request, context: never): infer Result }
    ? (request: Request) => Result
    : never;
};

/**
 * The rule of each store method that only other operations call. This type also checks a store against its operations:
 * a method with the wrong types, or with neither an operation nor a rule, does not compile. A test finds a missing one.
 */
export type InternalCalls<Store extends MethodsOf<Operations>, Operations> = {
  [Name in Exclude<keyof Store, keyof Operations>]: Store[Name] extends (...args: infer Args) => Promise<infer Result>
    ? { shards: ShardRule<Args, Result>; writes?: boolean }
    : never;
};
