export * from "./client/shared-exports.ts";
export type { Database, Keys } from "./database/database.ts";
export type { Options, Settings } from "./database/settings.ts";
export type { Durability } from "./log/log.ts";
export { open } from "./platform/disk/open.ts";
export type { Scorer, ScorerQuery } from "./signals/types.ts";
