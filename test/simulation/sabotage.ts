// Each takes away, from outside, one thing that durability or progress rests on. The simulation must notice.

import { ignoring } from "../support/simulated-faults.ts";

export const SABOTAGES = {
  "file-sync": { beforeOpen: ({ disk }) => disk.inject(ignoring("sync")) },
  "directory-sync": { beforeOpen: ({ disk }) => disk.inject(ignoring("syncDirectory")) },
  "store-sync": { beforeOpen: ({ sqlite }) => sqlite.inject((kind) => ({ skip: kind === "sync" })) },
  /** The sync of a batch is started, and its writers are answered while the disk is still at work. */
  "wait-for-sync": {
    wrapFiles: (files) => ({
      ...files,
      async open(path, mode) {
        const file = await files.open(path, mode);
        let syncs = 0;
        let syncing;
        const sync = () => {
          syncing = file.sync();
          syncing.catch(() => undefined);
          // Only the log's writer syncs a file more than once.
          return syncs++ === 0 ? syncing : Promise.resolve();
        };
        return { ...file, sync };
      },
    }),
  },
  /** After its first fault, a process has too much work waiting for ever, and refuses every write as overloaded. */
  "catching-up": {
    afterOpen(process) {
      let isStuck = false;
      process.engine.register({
        types: [],
        get behind() {
          isStuck ||= process.troubled;
          return isStuck;
        },
      });
    },
  },
  /** Every write is answered once it is queued, as an eventual one is. */
  "wait-for-log": {
    afterOpen({ engine }) {
      const writeEventual = engine.writeEventual.bind(engine);
      engine.write = (type, body) => writeEventual(type, body).then(({ position }) => ({ position, result: 0 }));
    },
  },
};
