import { FAMILIES, type RunInfo } from "./run.ts";

/** A clock correction's effect on the events stored before it: those from `boundary` on move `shift` earlier. */
export interface EventShift {
  /** The ID of the corrected jump, and in `successor` the ID of the jump that remains of it, if any. */
  id: number;
  successor: number;
  boundary: number;
  shift: number;
  /** The arrival number of the first event after the correction. */
  arrival: number;
}

/** The entries of a run that, once moved back by `shift`, lie from `from` up to `to`. */
export interface Stretch {
  from: number;
  to: number;
  shift: number;
}

/** Splits a run's time range by the shifts made since it was written. Usually the result is one stretch. */
export function stretchesOf(info: RunInfo, shifts: readonly EventShift[]): Stretch[] {
  let stretches = [{ from: info.minTime, to: info.maxTime + 1, shift: 0 }];
  if (!FAMILIES[info.family].isHistory) return stretches;
  for (const { boundary, shift } of shifts.slice(info.shifts ?? 0)) {
    const split = ({ from, to, shift: before }: Stretch): Stretch[] => [
      { from, to: Math.min(to, boundary), shift: before },
      { from: Math.max(from, boundary) - shift, to: to - shift, shift: before + shift },
    ];
    stretches = stretches.flatMap(split).filter(({ from, to }) => from < to);
  }
  return stretches;
}

/** Whether any of a run's entries may lie from `from` up to `to`. */
export function overlaps(info: RunInfo, shifts: readonly EventShift[], from: number, to: number): boolean {
  return stretchesOf(info, shifts).some((stretch) => stretch.to > from && stretch.from < to);
}
