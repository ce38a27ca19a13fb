import { isMissing, type OpenFile } from "../log/files.ts";
import type { Segment } from "../log/segment.ts";
import { type LogLocation, loadSegments } from "../log/segment-list.ts";

const ATTEMPTS = 10;

/** A segment whose file is open, and so stays readable even if its writer removes it. */
export interface HeldSegment {
  segment: Segment;
  file: OpenFile;
}

async function openAll(location: LogLocation, held: HeldSegment[]): Promise<void> {
  // Newest first: a writer removes the oldest first, so what could be opened has no gap.
  for (const segment of (await loadSegments(location)).toReversed()) {
    try {
      held.unshift({ segment, file: await location.files.open(segment.path, "read") });
    } catch (error) {
      if (isMissing(error)) return;
      throw error;
    }
  }
}

/** Opens every segment that a log has now, for the length of some work. */
export async function withHeldLog<Result>(
  location: LogLocation,
  work: (held: readonly HeldSegment[]) => Promise<Result>,
): Promise<Result> {
  const held: HeldSegment[] = [];
  try {
    // A busy writer can remove all that one listing showed.
    for (let attempt = 0; attempt < ATTEMPTS && held.length === 0; attempt++) await openAll(location, held);
    return await work(held);
  } finally {
    for (const { file } of held) await file.close();
  }
}
