// Faults for `SimulatedDisk.inject`. `kinds` are among: open, read, write, truncate, sync, size, close, list,
// makeDirectory, rename, remove and syncDirectory.

/** Writes and reads do only part of what was asked. */
export const shortTransfers =
  (probability = 1) =>
  ({ kind, length }, { random }) =>
    (kind === "write" || kind === "read") && length > 1 && random.chance(probability)
      ? { length: 1 + random.below(length - 1) }
      : undefined;

/** Operations fail: after `skip` that match, up to `times` of them, each with some probability. */
export function failing(kinds, { code = "EIO", probability = 1, skip = 0, times = Infinity, path = /./ } = {}) {
  let [seen, failed] = [0, 0];
  return (operation, { random }) => {
    if (!kinds.includes(operation.kind) || !path.test(operation.path)) return undefined;
    if (seen++ < skip || failed >= times || !random.chance(probability)) return undefined;
    failed++;
    return { error: code };
  };
}

/** Reads return a flipped bit, though the disk holds the right one. */
export const flippedReads =
  (probability = 1) =>
  ({ kind }, { random }) =>
    kind === "read" && random.chance(probability) ? { flip: true } : undefined;

/** Operations report success and do nothing: what the code would be without that call. */
export const ignoring =
  (...kinds) =>
  ({ kind }) =>
    kinds.includes(kind) ? { skip: true } : undefined;

/** Operations take up to `mostMs` of simulated time. */
export const slow =
  (clock, mostMs) =>
  (_operation, { random }) =>
    new Promise((resolve) => clock.setTimer(random.next() * mostMs, resolve));

/** Syncs wait until `release()` is called on the fault. `waiting` counts them. */
export function heldSyncs() {
  const held = [];
  const fault = ({ kind }) => (kind === "sync" ? new Promise((resolve) => held.push(resolve)) : undefined);
  fault.release = () => {
    for (const resolve of held.splice(0)) resolve();
  };
  return Object.defineProperty(fault, "waiting", { get: () => held.length });
}

/** The process dies, by default of a power cut, once `operations` more have been done. See `disk.died`. */
export function crashAfter(operations, crash = (disk) => disk.powerCut()) {
  let left = operations;
  return (_operation, disk) => {
    if (left-- === 0) crash(disk);
  };
}
