import { systemClock } from "../../../src/base/clock.ts";
import { Crowd } from "../../../src/claims/learned/crowd.ts";
import { Fit } from "../../../src/claims/learned/fit.ts";
import { Pacer } from "../../../src/claims/pacer.ts";

/** Fits `[subject, worker, answer, weight?]` rows with no database, and gives each answer's probability by subject. */
export async function learn(votes, gold = new Map()) {
  const ballots = [...Map.groupBy(votes, (vote) => vote[0])]
    .sort(([left], [right]) => (left < right ? -1 : 1))
    .map(([subject, rows]) => ({
      subject,
      gold: gold.get(subject) ?? null,
      candidates: [...Map.groupBy(rows, (row) => row[2])].map(([objectHash, same]) => ({
        objectHash,
        stances: [...new Map(same.map(([, worker, , weight = 1]) => [worker, [worker, weight, 0]])).values()],
      })),
    }));
  const crowd = new Crowd();
  for (const ballot of ballots) crowd.add(ballot);
  const fit = await Fit.of(crowd, new Pacer(systemClock, Number.POSITIVE_INFINITY));
  return new Map(
    ballots.map((ballot) => [
      ballot.subject,
      new Map(
        fit.probabilities(ballot).map((probability, index) => [ballot.candidates[index].objectHash, probability]),
      ),
    ]),
  );
}
