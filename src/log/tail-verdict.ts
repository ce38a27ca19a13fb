/** What was found at the end of the last segment. */
export interface TailFacts {
  /** The global offset at which the valid records end. */
  validEnd: number;
  /** The last valid record. */
  lastSeqno: number;
  /** How many bytes follow it, not counting zeros at the end. */
  strayBytes: number;
  /** The furthest that a valid record among those bytes says the log was synced; 0 if there is none. */
  laterDurableOffset: number;
  /** Whether those bytes end in the segment's seal. */
  sealed: boolean;
  /** The newest record that something outside the log has seen, and which was therefore durable. */
  witness: { seqno: number; name: string };
}

/** What the end of the log is, and so what recovery does: go on, cut and go on, or refuse. */
export type TailVerdict = { state: "clean" } | { state: "torn" } | { state: "corrupt"; problem: string };

/**
 * Tells a torn tail from corruption. The first row that fits decides:
 *
 *   a later record says that the bad bytes were synced   corrupt
 *   the segment is sealed, yet none follows it           corrupt
 *   the store or a cursor has seen a later record        corrupt
 *   anything but zeros follows                           torn
 *   otherwise                                            clean
 */
export function judgeTail(facts: TailFacts): TailVerdict {
  const { lastSeqno, witness } = facts;
  if (facts.laterDurableOffset > facts.validEnd) {
    return corrupt(`record ${lastSeqno + 1} is not valid, and a later record proves that it had been synced`);
  }
  if (facts.sealed) return corrupt("the segment is sealed, but the one after it is missing");
  if (witness.seqno > lastSeqno) {
    return corrupt(`the log ends at record ${lastSeqno}, but ${witness.name} is newer, at record ${witness.seqno}`);
  }
  return { state: facts.strayBytes > 0 ? "torn" : "clean" };
}

function corrupt(problem: string): TailVerdict {
  return { state: "corrupt", problem };
}
