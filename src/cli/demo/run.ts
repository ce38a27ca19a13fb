import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import process from "node:process";
import { markAsGenerated } from "../../../routes/pages.ts";
import { sleep, systemClock } from "../../base/clock.ts";
import type { Database } from "../../database/database.ts";
import { open } from "../../platform/disk/open.ts";
import { EXIT, printNote } from "../output.ts";
import { serveUntilSignal } from "../serve-until-signal.ts";
import { readSettings } from "../settings.ts";
import { storeCatalog } from "./catalog.ts";
import { Crowd } from "./crowd.ts";
import { Traffic } from "./traffic.ts";

const TICK_MS = 200;
const TICKS_PER_VOTE = 10;
/** After a laptop has slept, the traffic that was missed is left out. */
const MAX_CATCH_UP_MS = 60_000;

async function generateLiveTraffic(db: Database, traffic: Traffic, crowd: Crowd, stopping: AbortSignal): Promise<void> {
  for (let tick = 0, fromMs = systemClock.now(); !stopping.aborted; tick++) {
    const toMs = systemClock.now();
    try {
      const events = traffic.live(Math.max(fromMs, toMs - MAX_CATCH_UP_MS), toMs);
      if (events.length > 0) await db.record(events);
      if (tick % TICKS_PER_VOTE === 0) await crowd.voteOnce(db);
    } catch (error) {
      if (!stopping.aborted) printNote(`the generated traffic has stopped: ${(error as Error).message}`);
      return;
    }
    fromMs = toMs;
    await sleep(systemClock, TICK_MS);
  }
}

/** Fills a temporary database, serves it with live traffic until a signal comes, and deletes it. */
export async function runDemo(flags: { port?: number; host?: string }): Promise<void> {
  // Only the server's settings are used: those of a real database could refuse or misplace the generated data.
  const { server } = readSettings(undefined, { ...flags, logLevel: "warn" });
  // A closed terminal must end the process by `exit`, as a second Ctrl-C does, or nothing would clean up.
  process.once("SIGHUP", () => process.exit(EXIT.interrupted));
  const startMs = systemClock.now();
  const traffic = new Traffic(startMs);
  const crowd = await Crowd.create();

  async function openFilled(): Promise<Database> {
    const dir = mkdtempSync(join(tmpdir(), "ebbdb-demo-"));
    process.once("exit", () => rmSync(dir, { recursive: true, force: true }));
    printNote(`Generating four weeks of traffic and claims in ${dir}`);
    const db = await open(dir);
    markAsGenerated(db);
    await storeCatalog(db);
    for (const events of traffic.history()) await db.record(events);
    await crowd.storeClaims(db, startMs);
    await db.compact();
    return db;
  }

  await serveUntilSignal(openFilled, server, (db, { url, stopping }) => {
    printNote(`Open ${url} in a browser. All of its data is generated; Ctrl-C stops the demo and deletes it.`);
    void generateLiveTraffic(db, traffic, crowd, stopping);
  });
}
