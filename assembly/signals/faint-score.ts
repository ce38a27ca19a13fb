// A score is scaled to its slot's newest event, and what lies 1,000 half-lives before that is too small for an f64.
// It is also too small to matter, unless the score lacks the newest event because retention had dropped it before the
// backfill. Then all of the score may be that small, and it must still rank in order. So such a column keeps a faint
// score as its logarithm: a score of 2^-n is stored as n * 2^-1022, which every reader of values takes for nearly 0.

import { scale } from "./decay";

/** A score below 2 to the minus this is faint. */
const FAINT_EXPONENT: f64 = 980;
/** 2^-1022. */
const UNIT: f64 = 2.2250738585072014e-308;
/** 2^36: more half-lives than lie between any two times. */
const MOST_EXPONENT: f64 = 68719476736;

/** Terms this many half-lives or more before the landmark go through `addFaintly`. */
export const FAINT_EPOCHS: f64 = 900;

/** Whether a stored score is a logarithm, if its column lacks events. */
export function isFaint(score: f64): bool {
  return abs<f64>(score) < MOST_EXPONENT * UNIT && abs<f64>(score) >= FAINT_EXPONENT * UNIT;
}

/** The true score is `mantissaOf(score) * 2^exponentOf(score)`. */
export function exponentOf(score: f64): f64 {
  return isFaint(score) ? -floor<f64>(abs<f64>(score) / UNIT) : 0;
}

export function mantissaOf(score: f64): f64 {
  if (!isFaint(score)) return score;
  return copysign<f64>(Math.exp((-exponentOf(score) - abs<f64>(score) / UNIT) * Math.LN2), score);
}

/** A stored score plus `term * 2^exponent`, as it is stored. */
export function addFaintly(score: f64, term: f64, exponent: f64): f64 {
  const common = score === 0 ? exponent : max(exponent, exponentOf(score));
  const sum = scale(mantissaOf(score), exponentOf(score) - common) + scale(term, exponent - common);
  const depth = -common - Math.log(abs<f64>(sum)) / Math.LN2;
  return sum === 0 || depth < FAINT_EXPONENT ? scale(sum, common) : copysign<f64>(depth * UNIT, sum);
}
