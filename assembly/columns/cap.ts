// A profile's cap in one search: how many of the page's rows are related to each entity, or group.

import { Bytes } from "../memory";
import { codeCount, ListColumn } from "./list-column";

/** The relation that gives a row its groups, if there is a cap. */
export let capRelation: ListColumn | null = null;
/** Set once the host needs no more proof that the cap holds something back. Rows of full groups may then be dropped. */
export let dropsHeldRows = false;

let most: u32 = 0;
/** A u16 for each group, and the groups whose count is not 0. */
let counts: Bytes | null = null;
let counted: Bytes | null = null;

// @inline
function countAt(group: u32): usize {
  return (counts as Bytes).start + group * 2;
}

/** Comes after all else that may give the related table a row. With no relation there is no cap. */
export function setCap(relation: ListColumn | null, max: u32): void {
  if (!counts) {
    counts = new Bytes();
    counted = new Bytes();
  }
  while ((counted as Bytes).length > 0) store<u16>(countAt(<u32>(counted as Bytes).popPointer()), 0);
  if (relation) (counts as Bytes).padTo((relation.dictionary.count + 1) * 2);
  capRelation = relation;
  most = max;
  dropsHeldRows = false;
}

// @inline
export function isGroupFull(group: u32): bool {
  return <u32>load<u16>(countAt(group)) === most;
}

/** Whether one of a row's groups is full. */
export function isHeld(row: u32): bool {
  const relation = capRelation;
  if (!relation) return false;
  const groups = relation.codesOf(row);
  for (let at = groups; at < groups + codeCount * 4; at += 4) if (isGroupFull(load<u32>(at))) return true;
  return false;
}

function setCount(group: u32, count: u32): void {
  if (load<u16>(countAt(group)) === 0) (counted as Bytes).pushPointer(group);
  store<u16>(countAt(group), <u16>count);
}

export function fillGroup(group: u32): void {
  setCount(group, most);
}

/** Counts a row of the page against its groups; with `onlyIfSole`, only if it has just one. */
export function countRow(row: u32, onlyIfSole: bool): void {
  const groups = (capRelation as ListColumn).codesOf(row);
  if (onlyIfSole && codeCount > 1) return;
  for (let at = groups; at < groups + codeCount * 4; at += 4) {
    setCount(load<u32>(at), <u32>load<u16>(countAt(load<u32>(at))) + 1);
  }
}

export function dropHeldRows(): void {
  dropsHeldRows = true;
}

/** One of a row's groups, or 0 past the last. */
export function groupOf(row: u32, index: u32): u32 {
  const groups = (capRelation as ListColumn).codesOf(row);
  return index < codeCount ? load<u32>(groups + index * 4) : 0;
}
