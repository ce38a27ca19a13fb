// Forward decay. An event of weight w at time t adds w * 2^(t / halfLife), which never changes; reading divides by
// 2^(at / halfLife). That leaves f64 range within weeks, so a slot keeps the sum over 2^floor(landmark / halfLife).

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
  const clamped = <i32>select<i64>(-2044, select<i64>(900, wide, wide > 900), wide < -2044);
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
  return roundOff(score, 8);
}

/** The value at some time of a settled score, rounded so that a weight of 3 read at once is 3. */
// @inline
export function decayed(score: f64, epochsAhead: f64, shrink: f64): f64 {
  return scale(roundOff(score * shrink, 10), epochsAhead) + 0;
}
