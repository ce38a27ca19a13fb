// Forward decay. An event of weight w at time t adds w * 2^(t / halfLife), which never changes; reading divides by
// 2^(at / halfLife). That leaves f64 range within weeks, so a slot keeps the sum over 2^floor(landmark / halfLife).

const LEAST_EXPONENT = -2044;
const MOST_EXPONENT = 900;
const SCORE_BITS_DROPPED = 8;
const VALUE_BITS_DROPPED = 10;

/** The whole half-lives between the epoch and a time. */
export function epochOf(time: f64, halfLife: f64): f64 {
  return floor<f64>(time / halfLife);
}

/** How much a weight at this time counts for within its epoch: from 1 up to 2. */
export function growthOf(time: f64, halfLife: f64): f64 {
  // Both are whole microseconds below 2^53, so the remainder is exact.
  return Math.exp(((time - epochOf(time, halfLife) * halfLife) / halfLife) * Math.LN2);
}

function powerOfTwo(exponent: i32): f64 {
  return reinterpret<f64>((<u64>(exponent + 1023)) << 52);
}

/** A value times 2^exponent, in two steps so that it underflows only when the result does. */
// @inline
export function scale(value: f64, exponent: f64): f64 {
  const wide = <i64>exponent;
  const clamped = <i32>max<i64>(LEAST_EXPONENT, min<i64>(MOST_EXPONENT, wide));
  return value * powerOfTwo(clamped >> 1) * powerOfTwo(clamped - (clamped >> 1));
}

/** Rounds off the lowest bits of a number. */
// @inline
function roundOff(value: f64, bits: u64): f64 {
  return reinterpret<f64>(((reinterpret<u64>(value) + ((<u64>1) << (bits - 1))) >> bits) << bits);
}

/** Drops the noise of adding in one order or another, so that equal scores tie. It costs 3e-14 of the value. */
// @inline
export function settled(score: f64): f64 {
  return roundOff(score, SCORE_BITS_DROPPED);
}

/** The value at some time of a settled score, rounded so that a weight of 3 read at once is 3. */
// @inline
export function decayed(score: f64, epochsAhead: f64, shrink: f64): f64 {
  return scale(roundOff(score * shrink, VALUE_BITS_DROPPED), epochsAhead) + 0;
}

// @inline
function roundOffBoth(values: v128, bits: i32): v128 {
  return i64x2.shl(i64x2.shr_u(i64x2.add(values, i64x2.splat((<i64>1) << (bits - 1))), bits), bits);
}

// @inline
function powersOfTwo(exponents: v128): v128 {
  // Adding 2^52 leaves a whole number in the low bits.
  return i64x2.shl(f64x2.add(exponents, f64x2.splat(4503599627370496 + 1023)), 52);
}

/** Turns slots' scores into values in place, two at a time, to the same bits as `decayed`. It may read one more. */
export function decayAll(scores: usize, landmarks: usize, count: u32, halfLife: f64, epoch: f64, shrink: f64): void {
  for (let at: u32 = 0; at < count * 8; at += 16) {
    const epochs = f64x2.floor(f64x2.div(v128.load(landmarks + at), f64x2.splat(halfLife)));
    const ahead = f64x2.sub(epochs, f64x2.splat(epoch));
    const clamped = f64x2.pmin(f64x2.pmax(ahead, f64x2.splat(LEAST_EXPONENT)), f64x2.splat(MOST_EXPONENT));
    const half = f64x2.floor(f64x2.mul(clamped, f64x2.splat(0.5)));
    const shrunk = f64x2.mul(roundOffBoth(v128.load(scores + at), SCORE_BITS_DROPPED), f64x2.splat(shrink));
    const halfway = f64x2.mul(roundOffBoth(shrunk, VALUE_BITS_DROPPED), powersOfTwo(half));
    const values = f64x2.add(f64x2.mul(halfway, powersOfTwo(f64x2.sub(clamped, half))), f64x2.splat(0));
    if (at + 8 < count * 8) v128.store(scores + at, values);
    else store<f64>(scores + at, f64x2.extract_lane(values, 0));
  }
}

/** As `decayAll`, for settled scores that share one epoch. It may read and write one more. */
export function shrinkAll(scores: usize, count: u32, epochsAhead: f64, shrink: f64): void {
  const power = f64x2.splat(scale(1, epochsAhead));
  for (let at = scores; at < scores + count * 8; at += 16) {
    const shrunk = roundOffBoth(f64x2.mul(v128.load(at), f64x2.splat(shrink)), VALUE_BITS_DROPPED);
    v128.store(at, f64x2.add(f64x2.mul(shrunk, power), f64x2.splat(0)));
  }
}
