import { expect } from "bun:test";
import { z } from "zod";
import { Journal } from "../../src/log/journal.ts";
import { logSettings } from "../../src/log/settings.ts";
import { loadCore } from "../../wasm/core.ts";
import { SimulatedClock } from "../support/simulated-clock.ts";
import { SimulatedDisk } from "../support/simulated-disk.ts";
import { entryOf, readAll, textsOf } from "./log-conformance.ts";

export const core = await loadCore();
const settingsShape = z.object(logSettings);
export const settingsWith = (overrides = {}) => settingsShape.parse(overrides);

/** A journal's surroundings: a simulated disk and clock, and the directory `/db`. */
export function simulatedMachine(settings = {}, seed = 1) {
  const disk = new SimulatedDisk(seed);
  const clock = new SimulatedClock();
  const location = () => ({ directory: "/db", files: disk.files, core });
  const open = (expected = {}) =>
    Journal.open({ ...location(), clock, settings: settingsWith(settings), random: disk.random.bytes, ...expected });
  return {
    disk,
    clock,
    location,
    open,
    segments: () => disk.paths("/db/wal").filter((path) => path.endsWith(".wal")),
    powerCut(keep) {
      disk.clearFaults();
      disk.powerCut(keep);
      clock.dropTimers();
    },
    kill() {
      disk.clearFaults();
      disk.kill();
      clock.dropTimers();
    },
    /** Checks that the log does not open, and that trying changed nothing. Gives the message. */
    async refusal(expected = {}, code = "corrupt") {
      const before = disk.snapshot();
      const error = await open(expected).then(
        () => undefined,
        (error) => error,
      );
      expect(error?.code).toBe(code);
      expect(disk.snapshot()).toEqual(before);
      return error.message;
    },
  };
}

/** Appends each text in a batch of its own. */
export async function appendEach(log, texts) {
  for (const text of texts) await log.append(entryOf(text, "immediate")).durable;
}

/** Appends the texts as one batch, and says how each ended: "ok" or an error's code. */
export function appendTogether(log, texts) {
  const outcome = (text) =>
    log.append(entryOf(text, "immediate")).durable.then(
      () => "ok",
      (error) => error.code,
    );
  return Promise.all(texts.map(outcome));
}

export const contentsOf = async (log) => textsOf(await readAll(log));

/** Distinct texts of one length. */
export const numbered = (count, bytes = 20, label = "record") =>
  Array.from({ length: count }, (_, index) => `${label} ${index} `.padEnd(bytes, "."));
