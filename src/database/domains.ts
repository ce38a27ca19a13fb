import type { z } from "zod";
import { keyCalls, keyOperations } from "../access/operations.ts";
import { claimCalls, claimOperations } from "../claims/operations.ts";
import { entityCalls, entityOperations } from "../entities/operations.ts";
import type { Operation } from "../operations/operation.ts";
import { columnCalls } from "../ranking/columns/shard-rules.ts";
import { profileCalls, rankingOperations } from "../ranking/operations.ts";
import { signalCalls, signalOperations } from "../signals/operations.ts";
import type { DomainStores } from "./backend.ts";
import { schemaOperation } from "./schema.ts";

/**
 * Each store, with its operations and its internal calls. `part` is the member of a database or a client that holds the
 * operations' methods, such as `db.claims`. Without one, they are methods of the database itself.
 */
export const DOMAINS = {
  signals: { part: undefined, operations: { ...signalOperations, schema: schemaOperation }, calls: signalCalls },
  profiles: { part: undefined, operations: rankingOperations, calls: profileCalls },
  columns: { part: undefined, operations: {}, calls: columnCalls },
  entities: { part: "entities", operations: entityOperations, calls: entityCalls },
  claims: { part: "claims", operations: claimOperations, calls: claimCalls },
  keys: { part: "keys", operations: keyOperations, calls: keyCalls },
} as const;

/** Every operation, with the names of its method, its store and its part. */
export const OPERATIONS = Object.entries(DOMAINS).flatMap(([store, { part, operations }]) =>
  Object.entries<Operation>(operations).map(([name, operation]) => ({
    name,
    store: store as keyof DomainStores,
    part,
    operation,
  })),
);

type OperationOf<Store extends keyof DomainStores, Name> = (typeof DOMAINS)[Store]["operations"][Name &
  keyof (typeof DOMAINS)[Store]["operations"]];

/** The type of an operation's input. */
export type InputOf<Store extends keyof DomainStores, Name> =
  OperationOf<Store, Name> extends { input: infer Schema } ? z.input<Schema> : never;

/** The type of an operation's answer. */
export type OutputOf<Store extends keyof DomainStores, Name, Which extends string = "output"> =
  OperationOf<Store, Name> extends Record<Which, infer Schema> ? z.output<Schema> : never;
