import { DAY, HOUR, MINUTE } from "../support/model.ts";
import { failing, flippedReads, shortTransfers } from "../support/simulated-faults.ts";

const DISK_CHANGES = ["write", "sync", "truncate", "rename", "remove", "syncDirectory", "open", "makeDirectory"];

function storeFault({ sqlite, random }, kinds, outcome, probability) {
  return sqlite.inject((kind) => (kinds.includes(kind) && random.chance(probability) ? outcome : undefined));
}

function fillDisk(machine) {
  const { disk, random } = machine;
  disk.capacityBytes = disk.usedBytes + random.pick([0, random.below(6000)]);
  const stop = storeFault(machine, ["commit"], { error: "SQLITE_FULL" }, random.pick([0, 0.5, 1]));
  return () => {
    disk.capacityBytes = Infinity;
    stop();
  };
}

const ioError = { error: "SQLITE_IOERR" };

/** Each starts a fault that strikes with some probability, and gives a function that ends it. */
const FAILURES = {
  "EIO on the log's writes": ({ disk }, probability) => disk.inject(failing(["write"], { probability })),
  "EIO on the log's syncs": ({ disk }, probability) => disk.inject(failing(["sync"], { probability })),
  "EIO on the log's reads": ({ disk }, probability) => disk.inject(failing(["read", "list", "size"], { probability })),
  "EIO on any change": ({ disk }, probability) => disk.inject(failing(DISK_CHANGES, { probability: probability / 2 })),
  "EIO on the store's reads": (machine, probability) => storeFault(machine, ["read"], ioError, probability / 2),
  "EIO on the store's writes": (machine, probability) => storeFault(machine, ["commit"], ioError, probability),
  "EIO on the store's syncs": (machine, probability) => storeFault(machine, ["synced"], ioError, probability),
  "a full disk": fillDisk,
};

const FLIPS = {
  "bit flips in the log's reads": ({ disk }, probability) => disk.inject(flippedReads(probability / 2)),
  "bit flips in the store's reads": (machine, probability) =>
    storeFault(machine, ["read"], { flip: true }, probability),
};

/** Starts one fault, and gives its name and a function that ends it. */
export function startTrouble(machine) {
  const { random, process } = machine;
  const [name, start] = random.pick(Object.entries({ ...FAILURES, ...FLIPS }));
  process.troubled = true;
  process.damaged ||= name in FLIPS;
  return { name, stop: start(machine, random.pick([0.05, 0.3, 1])) };
}

/** Gives the disk its speed, and perhaps short reads and writes. Neither may make any call fail. */
export function tuneDisk({ disk, sqlite, random, process }) {
  const mostMs = random.pick([0, 2, 8]);
  const slow = random.chance(0.2) ? DISK_CHANGES : ["sync", "syncDirectory"];
  disk.inject(({ kind }) => (slow.includes(kind) ? process.sleep(random.below(mostMs + 1)) : undefined));
  sqlite.inject((kind) => (kind === "sync" ? { wait: process.sleep(random.below(2 * mostMs + 1)) } : undefined));
  if (random.chance(0.2)) disk.inject(shortTransfers(0.3));
}

/** Moves the wall clock either way, or lets time pass while the process stands still. Says what it did. */
export function disturbClock(machine) {
  const { clock, random, process, clockErrorMs } = machine;
  if (random.chance(clockErrorMs > 0 ? 0.6 : 0.25)) {
    const goesBack = clockErrorMs > 0 && random.chance(0.8);
    const stepMs = goesBack
      ? -Math.round(clockErrorMs * random.pick([1, 1, 0.9]))
      : random.pick([3 * DAY, 40 * DAY + 7 * HOUR, 365 * DAY]);
    machine.clockErrorMs += stepMs;
    clock.jump(stepMs);
    return `the clock is wrong by ${machine.clockErrorMs} ms`;
  }
  const deltaMs = random.pick([-2 * DAY, -HOUR, -2000, 20_000, 20_000, 4 * MINUTE, 3 * HOUR, 20 * HOUR, 3 * DAY]);
  const stalls = deltaMs > 0 && random.chance(0.7);
  clock.jump(deltaMs);
  if (stalls) process.stalledMs += deltaMs;
  return `${stalls ? "a stall" : "a clock jump"} of ${deltaMs} ms`;
}

/**
 * Calls `crash` once so many more operations of the disk or the store have begun; with `kinds`, only those count.
 * Gives a function that disarms it.
 */
export function armCrash({ disk, sqlite }, crash, operations, kinds) {
  let left = operations;
  const count = (kind) => void ((kinds?.includes(kind) ?? kind !== "read") && left-- === 0 && crash());
  const stops = [disk.inject(({ kind }) => count(kind)), sqlite.inject(count)];
  return () => {
    for (const stop of stops) stop();
  };
}
