// A cluster's position is "c", the shard map's version, and ".SHARD_POSITION" for each shard that it speaks of.

import { EbbdbError, ERROR_STATUS, invalid, show, unavailable } from "../base/errors.ts";
import type { WriteResult } from "../input/fields.ts";
import type { Router } from "./router.ts";

type Layout = Pick<Router, "version" | "shards">;

const PART = /^(0|[1-9]\d{0,2})_(\d{1,15}(?:-[0-9a-z]{1,32}|p[1-9]\d{0,4})?)$/;

/** Joins the positions of some shards. */
export function joinPositions({ version }: Layout, positions: Iterable<readonly [number, string]>): string {
  let text = `c${version}`;
  for (const [shard, position] of positions) text += `.${shard}_${position}`;
  return text;
}

/** The position of each shard that a position speaks of. Other text is refused as `field`. */
export function splitPosition({ version, shards }: Layout, text: unknown, field: string): Map<number, string> {
  const [head, ...parts] = typeof text === "string" ? text.split(".", shards.length + 2) : [];
  const positions = new Map<number, string>();
  for (const part of parts) {
    const [, shard, position] = PART.exec(part) ?? [];
    if (position !== undefined && Number(shard) < shards.length) positions.set(Number(shard), position);
  }
  if (head === `c${version}` && positions.size === parts.length) return positions;
  throw invalid(field, `${show(text)} is not a position of this cluster; pass the one that it returned`);
}

/** One shard's answer to a write, with the cluster's position. */
export async function withClusterPosition<Result extends WriteResult>(
  layout: Layout,
  shard: number,
  write: Promise<Result>,
): Promise<Result> {
  const result = await write;
  return { ...result, position: joinPositions(layout, [[shard, result.position]]) };
}

/** Waits for a write on several shards to end on all of them, so that nothing is under way once the caller hears. */
export async function joinWrites<Result extends WriteResult>(
  layout: Layout,
  writes: readonly Promise<Result>[],
): Promise<{ results: Result[]; position: string }> {
  const settled = await Promise.allSettled(writes);
  const results = settled.flatMap((one) => (one.status === "fulfilled" ? [one.value] : []));
  const errors = settled.flatMap((one) => (one.status === "rejected" ? [one.reason] : []));
  if (errors.length === 0) {
    const head = joinPositions(layout, []);
    return { results, position: head + results.map(({ position }) => position.slice(head.length)).join("") };
  }
  const error = errors.find((one) => one?.code === "unavailable") ?? errors[0];
  if (results.length === 0 || !(error instanceof EbbdbError)) throw error;
  const message = `${error.message} (${results.length} of the request's ${writes.length} shards stored their part)`;
  // A client may take any other failure of a server to mean that nothing was stored.
  throw ERROR_STATUS[error.code] > 500 ? unavailable(message) : new EbbdbError(error.code, message, error);
}
