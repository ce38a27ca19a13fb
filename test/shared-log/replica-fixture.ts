import { systemClock } from "../../src/base/clock.ts";
import { Database } from "../../src/database/database.ts";
import { databaseSettings, loadSettings } from "../../src/database/settings.ts";
import { openStore } from "../../src/platform/disk/store-file.ts";
import { Replica } from "../../src/shared-log/replica.ts";
import { sharedLogSettings } from "../../src/shared-log/settings.ts";
import { loadCore } from "../../wasm/core.ts";

const opened = [];

/** Closes every replica that has been started. */
export const closeAll = () => Promise.all(opened.splice(0).map((db) => db.close()));

/** Starts a replica on a store in memory, which it gives too. What it reports goes to `problems`. */
export async function start(driver, writers, options = {}, problems = []) {
  const settings = loadSettings({ ...databaseSettings, ...sharedLogSettings }, { options });
  let store;
  const replica = await Replica.start({
    ...{ driver, writers, settings, clock: systemClock, newCore: loadCore },
    async newStore(core) {
      store = await openStore(":memory:", core);
      return store;
    },
    onProblem: (error) => problems.push(error.message),
  });
  if (writers === "one") await replica.claim();
  opened.push(new Database(replica, settings));
  return { db: opened.at(-1), replica, store, problems };
}

export const like = (db, index) => db.record({ entity: `post-${index % 7}`, signal: "like", id: index });

export const likes = async (db) =>
  (await db.top({ by: "like.count.all" })).results.reduce((sum, { value }) => sum + value, 0);
