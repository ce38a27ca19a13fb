// The shortest way from numeric IDs to scores. Each pass is a small loop with no branch that depends on memory, so the
// processor runs far ahead and the cache misses of many entities overlap.

import { Bytes } from "../memory";
import { NO_SLOT } from "./batch";
import { decayAll } from "./decay";
import { chosen } from "./measure";
import { useMark } from "./pool";
import { Series, tableHash } from "./series";
import { Slot } from "./slot";

/** Added to a whole number below it, it leaves that number in the low bits. */
const TWO_TO_THE_52: f64 = 4503599627370496;

let space: Bytes | null = null;

/** Writes the chosen score of each ID. False, with nothing of use written, unless all are numbers that are hot. */
export function scoreHot(series: Series, ids: usize, count: u32, out: usize): bool {
  if (!space) space = new Bytes();
  const bytes = count * 8;
  const entities = (space as Bytes).reserve(3 * bytes + 16);
  const slots = entities + bytes;
  const landmarks = slots + bytes;
  let faults: u64 = 0;
  for (let at: u32 = 0; at < bytes; at += 8) {
    const id = load<f64>(ids + at);
    const shifted = id + TWO_TO_THE_52;
    const entity = reinterpret<u64>(shifted) - reinterpret<u64>(TWO_TO_THE_52);
    faults |= (entity >> 52) | (reinterpret<u64>(shifted - TWO_TO_THE_52) ^ reinterpret<u64>(id));
    store<u64>(entities + at, entity);
    store<usize>(slots + at, series.guess(tableHash(entity), NO_SLOT));
  }
  if (faults !== 0) return false;

  const column = chosen.column;
  for (let at: u32 = 0; at < bytes; at += 8)
    store<f64>(landmarks + at, changetype<Slot>(load<usize>(slots + at)).landmark);
  const mark = useMark;
  for (let at: u32 = 0; at < bytes; at += 8) {
    const entity = load<u64>(entities + at);
    let slot = changetype<Slot>(load<usize>(slots + at));
    if (slot.entity !== entity || !slot.detail) {
      const found = series.find(entity, tableHash(entity), 0, 0);
      if (!found) return false;
      slot = found;
      store<f64>(landmarks + at, slot.landmark);
    }
    store<f64>(out + at, slot.score(column));
    if (slot.lastUsed !== mark) slot.lastUsed = mark;
  }
  decayAll(out, landmarks, count, chosen.halfLife, chosen.epoch, chosen.shrink);
  return true;
}
