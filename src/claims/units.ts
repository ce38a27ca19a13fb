// Stances are summed as whole numbers of 1e-15. Floating-point sums would depend on the order of arrival, and would
// drift as votes replace each other; these do neither, and 0.1 + 0.2 ties with 0.3.

/** A stance in units. */
export function toUnits(value: number): bigint {
  return BigInt(Math.round(Math.abs(value) * 1e15) * Math.sign(value));
}

/** The number nearest to a sum of units. */
export function fromUnits(units: bigint | string): number {
  return Number(`${units}e-15`);
}

/** What one candidate's positive support adds to the sum from which `conflictOf` finds the entropy. */
export function entropyTerm(units: bigint): bigint {
  return BigInt(Math.round(Number(units) * Math.log(Number(units))));
}

/** The normalised entropy of `backed` positive supports, from their sum and the sum of their `entropyTerm`s. */
export function conflictOf(backed: number, positive: bigint, entropyTerms: bigint): number {
  if (backed < 2) return 0;
  const entropy = Math.log(Number(positive)) - Number(entropyTerms) / Number(positive);
  // The difference of two logarithms near 35 is good to about 1e-14. Rounding makes an even split exactly 1.
  return Math.min(1, Math.max(0, Math.round((entropy / Math.log(backed)) * 1e12) / 1e12));
}

/** A candidate's share of all positive support. */
export function shareOf(units: bigint, positive: bigint): number {
  return units > 0n ? fromUnits(units) / fromUnits(positive) : 0;
}
