import { expect, test } from "bun:test";
import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { openJournal, openJournalReader } from "../../src/platform/disk/wal.ts";
import { newFolder } from "../support/folders.ts";

const WAL = JSON.stringify(join(import.meta.dirname, "../../src/platform/disk/wal.ts"));
const textOf = ({ data }) => new TextDecoder().decode(data);
const textsOf = async (records) => (await Array.fromAsync(records)).map(textOf);

/** Another process that appends numbered records for ever, and prints each number once it is acknowledged. */
function startWriter(directory, first) {
  const source = `
    const journal = await (await import(${WAL})).openJournal(${JSON.stringify(directory)}, { segmentSizeBytes: 16384, maxSegments: 10000 });
    Bun.gc(true);
    for (let number = ${first}; ; number++) {
      await journal.append(String(number).padEnd(500));
      console.log(number);
    }`;
  const child = Bun.spawn([process.execPath, "-e", source], { stdout: "pipe", stderr: "inherit" });
  const output = child.stdout.pipeThrough(new TextDecoderStream()).values();
  return {
    started: output.next(),
    /** Gives the last number that was acknowledged. */
    async kill() {
      child.kill("SIGKILL");
      await child.exited;
      const text = (await this.started).value + (await Array.fromAsync(output)).join("");
      return Number(text.split("\n").at(-2));
    },
    [Symbol.dispose]: () => child.kill("SIGKILL"),
  };
}

test("records come back in order after a reopen, from any seqno, and a reused buffer does not change them", async () => {
  using directory = newFolder();
  const first = await openJournal(directory.path);
  const buffer = Buffer.from("bytes");
  const appends = [
    first.append("text"),
    first.append(buffer, { durability: "immediate" }),
    first.append("", { durability: "eventual" }),
  ];
  buffer.fill(0);
  expect(await Promise.all(appends)).toEqual([1, 2, 3]);
  await first.close();

  await using journal = await openJournal(directory.path);
  await journal.append("more");
  expect(await textsOf(journal.read())).toEqual(["text", "bytes", "", "more"]);
  expect(await textsOf(journal.read({ from: 3 }))).toEqual(["", "more"]);
  expect(journal.recovery).toMatchObject({ bytesCut: 0, quarantined: [] });
});

test("a follower waits for records, until its signal aborts or the journal closes", async () => {
  using directory = newFolder();
  const journal = await openJournal(directory.path);
  const stop = new AbortController();
  const aborted = textsOf(journal.read({ follow: true, signal: stop.signal }));
  const records = journal.read({ follow: true });
  const next = records.next();
  stop.abort();
  expect(await aborted).toEqual([]);
  await journal.append("news");
  expect(textOf((await next).value)).toBe("news");
  const end = records.next();
  await journal.close();
  expect((await end).done).toBe(true);
  await expect(textsOf(journal.read())).rejects.toMatchObject({ code: "closed" });
});

test("a cursor keeps its records through a release and a reopen", async () => {
  using directory = newFolder();
  const first = await openJournal(directory.path, { segmentSizeBytes: 4096 });
  const seqnos = [];
  for (const letter of "abcd") seqnos.push(await first.append(letter.repeat(3000)));
  await first.saveCursor("mailer", seqnos[1]);
  await first.close();
  await using journal = await openJournal(directory.path);
  await journal.release(seqnos[3]);
  const letters = async (options) => (await textsOf(journal.read(options))).map((text) => text[0]).join("");
  expect(await letters({ from: journal.cursor("mailer") + 1 })).toBe("cd");
  await journal.removeCursor("mailer");
  expect([journal.cursor("mailer"), await letters()]).toEqual([undefined, "d"]);
  await expect(letters({ from: 1 })).rejects.toMatchObject({ code: "expired" });
});

test("bad input is refused by name, and stores nothing", async () => {
  using directory = newFolder();
  const refused = (promise, field) => expect(promise).rejects.toMatchObject({ field });
  await refused(openJournal(""), "directory");
  await refused(openJournal(directory.path, { segmentSize: 1 }), "options.segmentSize");
  await refused(openJournal(directory.path, { segmentSizeBytes: 1 }), "options.segmentSizeBytes");
  await expect(openJournalReader(directory.path)).rejects.toMatchObject({ code: "not_found" });
  await using journal = await openJournal(directory.path);
  await refused(journal.append({ order: 1 }), "data");
  await refused(journal.append("\ud800"), "data");
  await refused(journal.append(new Uint8Array(2 ** 25 + 1)), "data");
  await refused(journal.append("a", { durability: "soon" }), "durability");
  await refused(journal.saveCursor("../x", 0), "name");
  await refused(journal.saveCursor("ahead", 1), "seqno");
  await refused(journal.release(Number.NaN), "seqno");
  await refused(textsOf(journal.read({ from: 0 })), "from");
  expect(await textsOf(journal.read())).toEqual([]);
});

test("a database's directory is refused", async () => {
  using directory = newFolder();
  writeFileSync(join(directory.path, "store.db"), "");
  await expect(openJournal(directory.path)).rejects.toThrow("holds a database");
});

test("a second writer in the same process is refused, and its attempt does not drop the lock", async () => {
  using directory = newFolder();
  const journal = await openJournal(directory.path);
  await expect(openJournal(directory.path)).rejects.toMatchObject({ code: "locked" });
  const source = `await (await import(${WAL})).openJournal(${JSON.stringify(directory.path)}).catch((error) => console.log(error.code))`;
  expect(await new Response(Bun.spawn([process.execPath, "-e", source]).stdout).text()).toBe("locked\n");
  await journal.close();
  await (await openJournal(directory.path)).close();
});

test("a reader follows a writer in another process; kill -9 frees its lock and loses nothing", async () => {
  using directory = newFolder();
  let count = 0;
  for (let round = 0; round < 3; round++) {
    using writer = startWriter(directory.path, count);
    await writer.started;
    await expect(openJournal(directory.path)).rejects.toMatchObject({ code: "locked" });
    let seen = 0;
    for await (const record of (await openJournalReader(directory.path)).read({ follow: true })) {
      expect(Number(textOf(record))).toBe(seen++);
      if (seen > count + 150) break;
    }
    const acknowledged = await writer.kill();
    await using journal = await openJournal(directory.path);
    const numbers = (await textsOf(journal.read())).map(Number);
    count = numbers.length;
    expect(numbers).toEqual(numbers.map((_, index) => index));
    expect(count).toBeGreaterThanOrEqual(Math.max(acknowledged + 1, seen));
  }
}, 30_000);
