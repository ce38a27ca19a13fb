import { EbbdbError } from "../../src/base/errors.ts";
import { seededRandom } from "../support/seeded-random.ts";

/** `FUZZ_SEED` is the first seed, and `FUZZ_TIMES` multiplies the number of cases. */
const [FIRST_SEED, TIMES] = [process.env.FUZZ_SEED, process.env.FUZZ_TIMES].map((text) => Number(text ?? 1));
const EDGE_INTEGERS = [0, 1, 2, 127, 128, 255, 513, 10_000, 10_001, 65_535, 2 ** 29, 2 ** 31 - 1, 2 ** 31, 2 ** 32 - 1];
const EDGE_DOUBLES = [
  0,
  -0,
  -1,
  0.5,
  -0.5,
  -512,
  -513,
  2 ** 53,
  2 ** 64,
  8.9e15,
  -8.9e15,
  1e300,
  NaN,
  Infinity,
  -Infinity,
];
const EDGE_VALUES = [
  null,
  true,
  -1,
  0,
  1.5,
  2 ** 53,
  1e300,
  "",
  "0",
  "zz",
  "\0",
  "\ud800",
  "__proto__",
  "f".repeat(64),
];
const EDGE_SHAPES = [[], [null], [[]], {}, { length: 2 ** 31 }, "x".repeat(10_000)];

export const FUZZ_TIMEOUT_MS = 120_000 * TIMES;

/** Calls `attempt` with a random source for each of so many seeds. A failure names its seed. */
export async function forSeeds(count, attempt) {
  for (let seed = FIRST_SEED; seed < FIRST_SEED + count * TIMES; seed++) {
    try {
      await attempt(seededRandom(seed), seed);
    } catch (cause) {
      throw new Error(`FUZZ_SEED=${seed}: ${cause.stack}`, { cause });
    }
  }
}

/** Gives `ok`, or the code of the error, which must be one of `codes` and must not hide a trap. */
export async function outcomeOf(call, codes) {
  try {
    await call();
    return "ok";
  } catch (error) {
    if (
      error instanceof EbbdbError &&
      codes.includes(error.code) &&
      !(error.cause instanceof WebAssembly.RuntimeError)
    ) {
      return error.code;
    }
    throw error.cause ?? error;
  }
}

function mutateOnce(random, bytes) {
  const copy = Buffer.from(bytes);
  // Lengths and counts are mostly near the start.
  const at = random.below(random.chance(0.3) ? Math.min(copy.length, 64) : copy.length);
  const choice = random.below(9);
  if (choice === 0) return copy.subarray(0, at);
  if (choice === 1) return Buffer.concat([copy.subarray(0, at), random.bytes(1 + random.below(16)), copy.subarray(at)]);
  if (choice === 2) copy.copy(copy, at, random.below(copy.length));
  else if (choice === 3) copy.fill(random.pick([0, 0xff]), at, Math.min(at + random.below(20), copy.length));
  else if (choice === 4 && at + 4 <= copy.length) {
    copy.writeUInt32LE(random.pick(EDGE_INTEGERS), random.chance(0.5) ? at : at & ~3);
  } else if (choice <= 6 && at + 8 <= copy.length) copy.writeDoubleLE(random.pick(EDGE_DOUBLES), at & ~7);
  else copy[at] ^= 1 << random.below(8);
  return copy;
}

/** A copy of the bytes with a few changes, of the sorts that find a missing check. */
export function mutateBytes(random, bytes) {
  let changed = bytes;
  for (let count = random.pick([1, 1, 1, 2, 5]); count > 0; count--) changed = mutateOnce(random, changed);
  return new Uint8Array(changed);
}

/** A copy of a JSON value with one part replaced or left out. */
export function mutateJson(random, value) {
  const keys = typeof value === "object" && value !== null ? Object.keys(value) : [];
  if (keys.length === 0 || random.chance(0.1)) return random.pick(random.chance(0.7) ? EDGE_VALUES : EDGE_SHAPES);
  const [copy, key] = [structuredClone(value), random.pick(keys)];
  copy[key] = random.chance(0.1) ? undefined : mutateJson(random, value[key]);
  return copy;
}
