import { expect, test } from "bun:test";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { systemClock } from "../../src/base/clock.ts";
import { Journal } from "../../src/log/journal.ts";
import { MemoryLog } from "../../src/log/memory-log.ts";
import { nodeFiles } from "../../src/platform/disk/files.ts";
import { core, settingsWith } from "./journal-fixture.ts";
import { entryOf, logConformance } from "./log-conformance.ts";

logConformance("MemoryLog", () => ({ log: new MemoryLog({ clock: systemClock, keepBytes: 2000 }) }));

for (const [name, overrides] of [
  ["Journal", {}],
  ["Journal with small segments", { segmentSizeBytes: 4096, keepSegments: 0 }],
]) {
  logConformance(name, async () => {
    const directory = mkdtempSync(join(tmpdir(), "ebbdb-log-"));
    const settings = settingsWith(overrides);
    const reopen = () => Journal.open({ directory, files: nodeFiles, clock: systemClock, core, settings });
    return { log: await reopen(), reopen, dispose: () => rmSync(directory, { recursive: true }) };
  });
}

test("a log in memory asks for a checkpoint, then refuses writes, until it is released", async () => {
  const log = new MemoryLog({ clock: systemClock });
  const entry = entryOf(new Uint8Array(16 << 20));
  for (let count = 0; count < 16; count++) {
    expect(log.wantsCheckpoint).toBe(count >= 4);
    await log.append(entry).durable;
  }
  expect(() => log.append(entry)).toThrow(expect.objectContaining({ code: "overloaded" }));
  await log.release(16);
  expect([log.wantsCheckpoint, log.firstSeqno, log.lastSeqno]).toEqual([false, 17, 16]);
  expect((await log.append(entry).durable).seqno).toBe(17);
});
