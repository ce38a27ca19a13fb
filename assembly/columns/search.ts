// Gives the rows of a query one by one, in exactly the order of their values. It is a best-first search: the frontier
// holds pages, blocks, related entities and rows, each under the most that any row in it can have. The best of them is
// opened or scored, and a scored row comes out once it beats all of the frontier. So a bound only ever saves work.

import { compareIds } from "../keys";
import { Bytes, copyShort } from "../memory";
import { itemAt, keep, readItems } from "../signals/batch";
import { DONE, MORE, setResult } from "../status";
import {
  fetchRelations,
  gainOf,
  gainsAreLoose,
  gatherBoosts,
  isBoosted,
  namedAt,
  namedCount,
  reachesIdleRows,
  restGain,
} from "./boosts";
import { Bounds, fetchTerms, largestBelow, valueOfBound } from "./bounds";
import { capRelation, dropsHeldRows, isGroupFull, isHeld } from "./cap";
import { addLookup, clearLookups, findCodes, lengthOfKey, lookupAt } from "./dictionary";
import { filterBlock, filterRows, findNarrowTest, passesFilter, sketchFilter, testAt, testCount } from "./filter";
import { Members, MOST_LISTED_MEMBERS } from "./list-column";
import { finishRenewal, renewCell } from "./measure-column";
import { BLOCK_BITS, BLOCK_ROWS, PAGE_BITS } from "./pages";
import { findPlace, isExcluded, isListed, placeFraction, placeLevel, query, valueOf } from "./query";
import { CodeMap, KEPT_BYTES, Queue, RowSet } from "./sets";
import { Table } from "./table";
import { Reading, staleReading, staleRow } from "./terms";

// What the frontier holds. The item of a NAMED is an index in boosts.ts, and that of a CANDIDATE one of the lookups.
const PAGE: u32 = 0;
const BLOCK: u32 = 1;
const NAMED: u32 = 2;
const ROW: u32 = 3;
const CANDIDATE: u32 = 4;
/** The bits of a tag that say which. Above them, a page has the least bound of the blocks that it has given. */
const TAG_MASK: u32 = 7;
/** Rows are checked against the cap before they are queued only once it has held back this many. */
const MANY_HELD_ROWS: u32 = 128;

const ROWS_AT_ONCE: u32 = 64;
const GATHERED = memory.data((ROWS_AT_ONCE + MOST_LISTED_MEMBERS) * 4, 16);

/** A row that has its value. */
@unmanaged
class Scored {
  level: f64 = 0;
  fraction: f64 = 0;
  key: usize = 0;
  keyLength: u32 = 0;
  row: u32 = 0;
  /** Among candidates, its index. */
  index: u32 = 0;
}

@unmanaged
class Search {
  frontier: Queue = new Queue();
  /** Its items are offsets into `scoredRows`. */
  ready: Queue = new Queue();
  scoredRows: Bytes = new Bytes();
  visited: RowSet = new RowSet();
  bounds: Bounds | null = null;
  /** How many more stored slots it may read. */
  loadsLeft: i32 = 0;
  isLoading: bool = false;
  heldRows: u32 = 0;
}

let search = changetype<Search>(0);
let scoredInAll: f64 = 0;

function scoredAt(offset: u32): Scored {
  return changetype<Scored>(search.scoredRows.start + offset);
}

function comesFirst(leftOffset: u32, rightOffset: u32): bool {
  const left = scoredAt(leftOffset);
  const right = scoredAt(rightOffset);
  if (left.level !== right.level) return left.level > right.level;
  if (left.fraction !== right.fraction) return left.fraction > right.fraction;
  return compareIds(left.key, left.keyLength, right.key, right.keyLength) < 0;
}

function enqueue(priority: f64, item: u32, tag: u32): void {
  search.frontier.push(priority, item, tag, null);
}

/** How many rows all searches so far have scored. */
export function scoredCount(): f64 {
  return scoredInAll;
}

/** Gives back the memory of a search that grew large. */
export function endSearch(): void {
  if (!changetype<usize>(search)) search = new Search();
  search.frontier.clear();
  search.ready.clear();
  if (search.scoredRows.capacity > KEPT_BYTES) search.scoredRows.release();
  search.scoredRows.length = 0;
}

function begin(bounds: Bounds | null, mostLoads: i32): void {
  endSearch();
  search.visited.reset((query.table as Table).ids.count);
  search.bounds = bounds;
  search.loadsLeft = mostLoads;
  search.isLoading = false;
  search.heldRows = 0;
}

// @inline
function isDropped(row: u32): bool {
  return dropsHeldRows && isHeld(row);
}

/** Puts a row that passes the filter on the frontier. `gain` is NaN if it is not known. */
// @inline
function offer(row: u32, bound: u32, gain: f64): void {
  const isKnown = !isNaN(gain);
  const own = isKnown ? gain : gainOf(row);
  if ((isKnown || bound !== 0 || isBoosted) && !(search.heldRows >= MANY_HELD_ROWS && isDropped(row))) {
    enqueue((search.bounds as Bounds).valueOfRow(bound) + own, row, ROW);
  }
}

/** Filters and offers the first `count` rows in `GATHERED`. They are known to pass the tests before `firstTest`. */
function offerGathered(count: u32, gain: f64, firstTest: u32 = 0): void {
  const bounds = (search.bounds as Bounds).rows;
  const passed = filterRows(GATHERED, count, firstTest);
  bounds.fetch(GATHERED, passed);
  if (isNaN(gain)) fetchRelations(GATHERED, passed);
  for (let at = GATHERED; at < GATHERED + passed * 4; at += 4) offer(load<u32>(at), bounds.get(load<u32>(at)), gain);
}

/** Adds the members of a code to the `count` rows in `GATHERED`, and gives the new count. */
function gather(count: u32, members: Members): u32 {
  copyShort(GATHERED + count * 4, members.rows, members.count * 4);
  return count + members.count;
}

/** Opens the named entities at the head of the frontier, a few at once so that their cache misses overlap. */
function openNamed(): void {
  const frontier = search.frontier;
  let count: u32 = 0;
  let gain = -Infinity;
  do {
    const entity = namedAt(frontier.item);
    const via = entity.via;
    frontier.pop(null);
    gain = max(gain, entity.gain);
    if (!via) store<u32>(GATHERED + count++ * 4, entity.code);
    else if (
      !(dropsHeldRows && changetype<usize>(via) === changetype<usize>(capRelation) && isGroupFull(entity.code))
    ) {
      count = gather(count, via.membersOf(entity.code));
    }
  } while (count < ROWS_AT_ONCE && !frontier.isEmpty && frontier.tag === NAMED);
  offerGathered(count, gainsAreLoose ? NaN : gain);
}

function openBlock(block: u32): void {
  const bounds = search.bounds as Bounds;
  const first = block << BLOCK_BITS;
  const own = bounds.rows.at(first);
  let rows = filterBlock(block, u64.MAX_VALUE);
  if (rows === 0) return;
  bounds.blocks.set(block, largestBelow(own, u32.MAX_VALUE));
  const gain = gainsAreLoose ? NaN : restGain;
  for (; rows !== 0; rows &= rows - 1) {
    const bound = load<u32>(own + <u32>ctz(rows) * 4);
    if (bound !== 0 || reachesIdleRows) offer(first + <u32>ctz(rows), bound, gain);
  }
}

/** Puts a page or a block on the frontier, unless nothing in it can be listed. */
function enqueueRange(bound: u32, number: u32, tag: u32): void {
  if (reachesIdleRows) enqueue((search.bounds as Bounds).valueOrIdle(bound) + restGain, number, tag);
  else if (bound !== 0) enqueue(valueOfBound(bound) + restGain, number, tag);
}

/**
 * At first it puts only a page's best blocks on the frontier, and the page again for the others, since a search gets to
 * just one block of most pages. The second time, `opened` is the least bound of those best.
 */
function openPage(page: u32, opened: u32): void {
  const bounds = search.bounds as Bounds;
  const first = page << BLOCK_BITS;
  const blocks = bounds.blocks.at(first);
  if (opened === 0) bounds.pages.set(page, largestBelow(blocks, u32.MAX_VALUE));
  const least = opened === 0 ? bounds.pages.get(page) & ~TAG_MASK : 0;
  for (let block = first; block < min(first + BLOCK_ROWS, bounds.table.blockCount); block++) {
    const bound = load<u32>(blocks + (block - first) * 4);
    // A block that was opened may have had its bound lowered, and then comes again; its rows are scored only once.
    if (bound >= least && (opened === 0 || bound < opened)) enqueueRange(bound, block, BLOCK);
  }
  if (least > 0) enqueueRange(largestBelow(blocks, least), page, least | PAGE);
}

/** Starts a top list, over bounds that are refreshed and span the query's time. */
export function findTop(bounds: Bounds, mostLoads: i32): void {
  begin(bounds, mostLoads);
  sketchFilter();
  gatherBoosts();
  const narrow = findNarrowTest();
  if (narrow) {
    const codes = narrow.codes as CodeMap;
    for (let index: u32 = 0; index < codes.count; index++) {
      // Of a test that needs all its codes, that skips all but the rarest.
      const members = narrow.column.membersOf(codes.codeAt(index));
      if (members.count <= narrow.mostRows) offerGathered(gather(0, members), NaN, <u32>narrow.passesAllMembers);
    }
    return;
  }
  for (let page: u32 = 0; page <= bounds.table.ids.count >> PAGE_BITS; page++) {
    enqueueRange(bounds.pages.get(page), page, PAGE);
  }
  let fetched: u32 = 0;
  for (let index: u32 = 0; index < namedCount; index++) {
    const via = namedAt(index).via;
    if (via) fetched += bounds.groupsOf(via).get(namedAt(index).code);
  }
  keep(fetched);
  for (let index: u32 = 0; index < namedCount; index++) {
    const entity = namedAt(index);
    const via = entity.via;
    const largest = (via ? bounds.groupsOf(via) : bounds.rows).get(entity.code);
    enqueue(bounds.valueOrIdle(largest) + entity.gain, index, NAMED);
  }
}

/** Starts a ranking of candidates, given as to `readIds`; repeats come out together. `ids` is then used for their rows. */
export function findAmong(ids: usize, count: u32, text: usize, textBytes: u32, mostLoads: i32): void {
  begin(null, mostLoads);
  readItems(null, ids, count, text, textBytes);
  clearLookups();
  for (let index: u32 = 0; index < count; index++) {
    const item = itemAt(index);
    addLookup((query.table as Table).ids, item.key, item.keyLength, 0);
  }
  findCodes(false);
  for (let index: u32 = 0; index < count; index++) store<u32>(ids + index * 4, lookupAt(index).code);
  fetchTerms(query.terms, ids, count);
  for (let index: u32 = 0; index < testCount; index++) testAt(index).column.cells.fetch(ids, count);
  for (let index: u32 = 0; index < count; index++) {
    if (passesFilter(lookupAt(index).code)) enqueue(Infinity, index, CANDIDATE);
  }
}

/** Makes a row ready to come out, if it may. False if a stored slot must be read first. */
function score(item: u32, isCandidate: bool): bool {
  const row = isCandidate ? lookupAt(item).code : item;
  if ((!isCandidate && search.visited.has(row)) || isExcluded(row)) return true;
  if (isDropped(row)) {
    search.heldRows++;
    return true;
  }
  store<u32>(GATHERED, row);
  if (!isCandidate) fetchTerms(query.terms, GATHERED, 1);
  let value = valueOf(row);
  for (let stale = staleReading; stale; stale = staleReading) {
    if (renewCell((stale as Reading).column, staleRow, (stale as Reading).first.to - 1)) return false;
    value = valueOf(row);
  }
  scoredInAll++;
  if (!isCandidate) search.visited.add(row);
  if (!isCandidate && !isListed) return true;
  findPlace(row, value);
  const offset = <u32>search.scoredRows.length;
  const scored = changetype<Scored>(search.scoredRows.append(offsetof<Scored>()));
  scored.level = placeLevel;
  scored.fraction = placeFraction;
  scored.key = isCandidate ? lookupAt(item).key : (query.table as Table).ids.keyOf(row);
  scored.keyLength = isCandidate ? lookupAt(item).keyLength : lengthOfKey(scored.key);
  scored.row = row;
  scored.index = item;
  search.ready.push(value, offset, 0, comesFirst);
  return true;
}

function giveFirst(): void {
  const scored = scoredAt(search.ready.item);
  setResult(0, search.ready.priority);
  setResult(1, scored.level);
  setResult(2, scored.fraction);
  setResult(3, <f64>scored.row);
  setResult(4, <f64>scored.index);
  setResult(5, <f64>isHeld(scored.row));
  search.ready.pop(comesFirst);
}

/**
 * MORE if there is a next row. Results: its value, level, fraction and row, its index among the candidates, and
 * whether the cap holds it back. After DONE, ask `isUnfinished`.
 */
export function findNext(): i32 {
  const frontier = search.frontier;
  while (!frontier.isEmpty && (search.ready.isEmpty || !(search.ready.priority > frontier.priority))) {
    if (search.isLoading) {
      const status = finishRenewal();
      if (status !== DONE) return status;
      search.isLoading = false;
      if (--search.loadsLeft === 0) return DONE;
    }
    const item = frontier.item;
    const tag = frontier.tag & TAG_MASK;
    const opened = frontier.tag & ~TAG_MASK;
    if (tag >= ROW && !score(item, tag === CANDIDATE)) {
      search.isLoading = true;
      continue;
    }
    if (tag === NAMED) openNamed();
    else frontier.pop(null);
    if (tag === PAGE) openPage(item, opened);
    else if (tag === BLOCK) openBlock(item);
  }
  if (search.ready.isEmpty) return DONE;
  giveFirst();
  return MORE;
}

/** Whether the search stopped for having read as many stored slots as it may. A new one gets further. */
export function isUnfinished(): bool {
  return search.loadsLeft === 0;
}
