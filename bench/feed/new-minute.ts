import { alternate, type Result } from "../harness.ts";
import { PAGE } from "./profiles.ts";
import { row, type Setup } from "./setup.ts";
import { elapsedMs } from "./timing.ts";

/** The first read of a `1h` list after its window has moved on. `at` moves it, so that nobody waits for the clock. */
export async function measureNewMinute({ db, live, runs, quick }: Setup): Promise<Result[]> {
  let atMs = Date.now();
  const readAfterEvents = async (): Promise<number> => {
    await live.burst(quick ? 20 : 500);
    const readMs = await elapsedMs(() => db.top({ by: "view.count.1h", limit: PAGE, at: atMs }));
    atMs = Math.max(atMs, Date.now()) + 60_000;
    return readMs;
  };
  const firstEverMs = await readAfterEvents();
  const { newMinute } = await alternate(runs, { newMinute: readAfterEvents });
  const peers = [{ name: "the first read ever, which scans", samples: [firstEverMs] }];
  return [row("Top list by `view.count.1h`, first read in a new minute", "ms", newMinute, { peers })];
}
