// What one search asks for, and the exact value of a row under it. The host starts with `beginQuery`, adds the parts,
// and then calls `findTop` or `findAmong` in search.ts.

import { decodeEntityKey, KEY_BUFFER_BYTES } from "../keys";
import { shardOf } from "../log/shard";
import { Bytes } from "../memory";
import { epochOf } from "../signals/decay";
import { mayBeFaint } from "../signals/faint-score";
import { fraction, level, placeScore } from "../signals/measure";
import { addLookup, clearLookups, findCodes, lookupAt, lookupCount } from "./dictionary";
import { clearTests } from "./filter";
import { codeCount, ListColumn } from "./list-column";
import { hasEvents, SCORES, SCORES_AT } from "./measure-column";
import { CodeMap } from "./sets";
import { Table } from "./table";
import { clearTerms, isActive, Reading, startReading, Term, termAt } from "./terms";

const MAX_TERMS = 32;
const INPUTS = memory.data(MAX_TERMS * 8, 8);
const ID_TEXT = memory.data(KEY_BUFFER_BYTES, 16);
// An edge as src/ranking/columns/user-edges.ts packs it.
const KEY_AT: usize = 2;
const HAS_WEIGHT: u32 = 0x8000;

@unmanaged
export class Query {
  table: Table | null = null;
  terms: Bytes = new Bytes();
  /** The user's edges, as `CodeMap`s from the target's row to the weight. */
  edgeSets: Bytes = new Bytes();
  /** Pairs of an edge set and the relation that it applies to, if any. */
  exclusions: Bytes = new Bytes();
  /** The measure whose order breaks ties: all of them, or only those at 0. */
  tie: Reading | null = null;
  breaksEveryTie: bool = false;
}

export const query = changetype<Query>(memory.data(offsetof<Query>(), 8));

/** Set by `valueOf`: whether some term has something to read, so that a top list holds the row. */
export let isListed = false;
/** Set by `findPlace`. */
export let placeLevel: f64 = 0;
export let placeFraction: f64 = 0;

export function beginQuery(table: Table): void {
  if (!query.table) {
    query.terms = new Bytes();
    query.edgeSets = new Bytes();
    query.exclusions = new Bytes();
  }
  query.table = table;
  clearTerms(query.terms);
  clearTests();
  while (query.edgeSets.length > 0) changetype<CodeMap>(query.edgeSets.popPointer()).dispose();
  query.exclusions.length = 0;
  if (query.tie) (query.tie as Reading).dispose();
  query.tie = null;
}

/**
 * Reads packed edges to the entities of a table. With `adds`, a target gets a row if it has none, since an edge alone
 * can put it on a list; but among several `shards`, only the targets that `shard` holds are read.
 */
export function addEdgeSet(table: Table, edges: usize, bytes: u32, adds: bool, shard: u32, shards: u32): CodeMap {
  clearLookups();
  for (let at = edges; at < edges + bytes; ) {
    const key = at + KEY_AT;
    const length = <u32>load<u16>(at) & ~HAS_WEIGHT;
    const weight = <u32>load<u16>(at) & HAS_WEIGHT ? key + length : 0;
    at = weight ? weight + 8 : key + length;
    if (adds && shards > 1 && shardOf(ID_TEXT, decodeEntityKey(key, length, ID_TEXT), shards) !== shard) continue;
    addLookup(table.ids, key, length, weight);
  }
  findCodes(adds);
  const set = new CodeMap(lookupCount);
  for (let index: u32 = 0; index < lookupCount; index++) {
    const weight = lookupAt(index).subject;
    set.add(lookupAt(index).code, weight ? reinterpret<f64>(bswap<u64>(load<u64>(weight))) : 1);
  }
  query.edgeSets.pushPointer(changetype<usize>(set));
  return set;
}

/** Takes over a term. `source` is the edge set of an edge, and in a top list the bounds of a measure through `via`. */
export function addTerm(term: Term, via: ListColumn | null, source: usize): void {
  term.via = via;
  term.source = source;
  query.terms.pushPointer(changetype<usize>(term));
}

export function addExclusion(edges: CodeMap, via: ListColumn | null): void {
  query.exclusions.pushPointer(changetype<usize>(edges));
  query.exclusions.pushPointer(changetype<usize>(via));
}

/** Takes over a reading. */
export function setTieBreak(reading: Reading, breaksEveryTie: bool): void {
  query.tie = reading;
  query.breaksEveryTie = breaksEveryTie;
}

export function isExcluded(row: u32): bool {
  for (let index: u32 = 0; index < query.exclusions.pointerCount; index += 2) {
    const edges = changetype<CodeMap>(query.exclusions.pointerAt(index));
    const via = changetype<ListColumn | null>(query.exclusions.pointerAt(index + 1));
    if (edges.count === 0) continue;
    const codes = via ? via.codesOf(row) : 0;
    if (via ? edges.hasAny(codes, codeCount) : edges.has(row)) return true;
  }
  return false;
}

// @inline
function inputOf(term: Term, row: u32): f64 {
  if (term.reading) return term.input(row);
  const edges = changetype<CodeMap>(term.source);
  if (!edges.has(row)) return 0;
  isListed = true;
  return edges.numberOf(row);
}

/** The sum of the terms. It is of no use if `staleReading` is then set. */
export function valueOf(row: u32): f64 {
  startReading();
  isListed = false;
  let sum: f64 = 0;
  for (let index: u32 = 0; index < query.terms.pointerCount; index++) {
    const term = termAt(query.terms, index);
    const via = term.via;
    const related = via ? via.codesOf(row) : 0;
    const count = via ? codeCount : 0;
    // With no related entity it reads the blank row.
    let input = inputOf(term, !via ? row : count === 0 ? 0 : load<u32>(related));
    for (let other: u32 = 1; other < count; other++) input = max(input, inputOf(term, load<u32>(related + other * 4)));
    store<f64>(INPUTS + index * 8, input);
    sum += term.contribution(input);
  }
  isListed = isListed || isActive;
  return sum;
}

/** The address of the input of each term for a row that has been found. */
export function inputsOf(row: u32): usize {
  valueOf(row);
  return INPUTS;
}

/** Follows `valueOf`, which has read the same cell. */
export function findPlace(row: u32, value: f64): void {
  const tie = query.tie;
  placeLevel = 0;
  placeFraction = 0;
  if (!tie || (value !== 0 && !query.breaksEveryTie)) return;
  const column = tie.column;
  const cell = column.cells.at(row);
  if (column.type !== SCORES) placeFraction = tie.total(row);
  else if (hasEvents(cell)) {
    const offset = tie.first.column * 8;
    const score = load<f64>(cell + offset, SCORES_AT);
    const depth = mayBeFaint(score) ? load<f64>(column.depths.at(row) + offset) : 0;
    placeScore(score, epochOf(load<f64>(cell), tie.first.halfLife) - depth);
    placeLevel = level;
    placeFraction = fraction;
  }
}
