// Every hot slot, of every series. Slots never move.

import { Bytes, copyShort } from "../memory";
import { BUCKET_BYTES } from "./buckets";
import { Series } from "./series";
import { DETAIL_HEADER_BYTES, Detail, DIRTY, REFERENCED, SLOT_BYTES, Slot } from "./slot";

const CHUNK_SLOTS: u32 = 4096;

let chunks: Bytes | null = null;
let usedSlots: u32 = 0;
let firstFree: usize = 0;
let hotCount: u32 = 0;
let evictionHand: u32 = 0;
let idleHand: u32 = 0;

/** What a use writes to `lastUsed`: the host's minute, modulo 2^15, above the referenced bit. */
export let useMark: u16 = REFERENCED;

export function setMinute(minute: u32): void {
  useMark = <u16>(minute << 1) | REFERENCED;
}

export function hotSlots(): u32 {
  return hotCount;
}

function slotAt(number: u32): Slot {
  return changetype<Slot>((chunks as Bytes).pointerAt(number / CHUNK_SLOTS) + (number % CHUNK_SLOTS) * SLOT_BYTES);
}

function takeFree(): Slot {
  if (firstFree) {
    const slot = changetype<Slot>(firstFree);
    firstFree = <usize>slot.entity;
    return slot;
  }
  if (!chunks) chunks = new Bytes();
  if (usedSlots % CHUNK_SLOTS === 0) {
    (chunks as Bytes).pushPointer((heap.alloc((CHUNK_SLOTS + 1) * SLOT_BYTES) + SLOT_BYTES - 1) & ~(SLOT_BYTES - 1));
  }
  return slotAt(usedSlots++);
}

/** An empty slot for an entity that has none. `keyLength` is 0 for a numeric ID. */
export function createSlot(series: Series, entity: u64, hash: u32, key: usize, keyLength: u32): Slot {
  const slot = takeFree();
  const detail = changetype<Detail>(heap.alloc(DETAIL_HEADER_BYTES + keyLength + BUCKET_BYTES));
  detail.series = changetype<usize>(series);
  detail.keyLength = <u16>keyLength;
  detail.fallback = null;
  copyShort(detail.key, key, keyLength);
  slot.entity = entity;
  slot.detail = detail;
  slot.lastUsed = useMark;
  slot.flags = 0;
  slot.clear();
  series.insert(slot, hash);
  hotCount++;
  return slot;
}

export function dropSlot(slot: Slot): void {
  const detail = slot.detail as Detail;
  changetype<Series>(detail.series).remove(slot);
  detail.dropFallbacks();
  heap.free(changetype<usize>(detail));
  slot.detail = null;
  slot.entity = <u64>firstFree;
  firstFree = changetype<usize>(slot);
  hotCount--;
}

/** Drops clean slots, those not used lately first, until at most `most` are hot or none is clean. Gives how many. */
export function evict(most: u32): u32 {
  const before = hotCount;
  for (let turns = 2 * usedSlots; hotCount > most && turns > 0; turns--) {
    if (++evictionHand >= usedSlots) evictionHand = 0;
    const slot = slotAt(evictionHand);
    if (!slot.detail || (slot.flags & DIRTY) !== 0) continue;
    if ((slot.lastUsed & REFERENCED) !== 0) slot.lastUsed &= ~REFERENCED;
    else dropSlot(slot);
  }
  return before - hotCount;
}

/** Looks at the next `count` slots, and drops the clean ones unused for over `minutes`. False once it has seen all. */
export function dropIdle(minutes: u32, count: u32): bool {
  const end = min(idleHand + count, usedSlots);
  for (; idleHand < end; idleHand++) {
    const slot = slotAt(idleHand);
    const idle = ((<u32>useMark >> 1) - (<u32>slot.lastUsed >> 1)) & 0x7fff;
    if (slot.detail !== null && (slot.flags & DIRTY) === 0 && idle > minutes) dropSlot(slot);
  }
  if (idleHand < usedSlots) return true;
  idleHand = 0;
  return false;
}
