import { expect, test } from "bun:test";
import { readFileSync } from "node:fs";
import { serverSettings } from "../../routes/settings.ts";
import { databaseSettings, loadSettings } from "../../src/database/settings.ts";
import { open } from "../../src/index.ts";

const all = { ...databaseSettings, ...serverSettings };
const file = (settings) => ({ name: "ebbdb.json", text: JSON.stringify(settings) });

test("options beat the environment, which beats the file, which beats the defaults", () => {
  const settings = loadSettings(all, {
    file: file({ maxHot: 1, maxTopLists: 1, rawEventDays: 1 }),
    env: { EBBDB_MAX_HOT: "2", EBBDB_MAX_TOP_LISTS: "2" },
    options: { maxHot: 3, maxTopLists: undefined },
  });
  expect(settings).toMatchObject({ maxHot: 3, maxTopLists: 2, rawEventDays: 1, hourlyRollupDays: 30 });
});

test("text stands for lengths, sizes, switches and lists, and stays text where that is wanted", () => {
  const env = {
    EBBDB_HOT_IDLE_MS: "1.5h",
    EBBDB_STORE_CACHE_BYTES: "2MiB",
    EBBDB_ARCHIVE: "false",
    EBBDB_ALLOWED_HOSTS: "a.example, b.example",
    EBBDB_REALM: "007",
    EBBDB_PORT: "tcp://127.0.0.1:7070",
    EBBDB_SERVICE_HOST: "127.0.0.1",
  };
  expect(loadSettings(all, { env })).toMatchObject({
    hotIdleMs: 5_400_000,
    storeCacheBytes: 2_097_152,
    archive: false,
    allowedHosts: ["a.example", "b.example"],
    realm: "007",
    port: 7070,
  });
});

test.each([
  [{ options: { maxhot: 1 } }, 'maxhot: is not a setting; did you mean "maxHot"?'],
  [{ options: { maxHot: 0 } }, "maxHot: 0 is not valid"],
  [{ env: { EBBDB_MAX_HOT: "lots" } }, 'EBBDB_MAX_HOT: "lots" is not valid'],
  [{ env: { EBBDB_MAXHOT: "5" } }, 'EBBDB_MAXHOT: is not a setting; did you mean "EBBDB_MAX_HOT"?'],
  [{ env: { EBBDB_ADMIN_KEY: "has a space" } }, "EBBDB_ADMIN_KEY: the value is not valid"],
  [{ file: file({ archive: "perhaps" }) }, 'ebbdb.json: archive: "perhaps" is not valid'],
  [{ file: { name: "ebbdb.json", text: "{" } }, "ebbdb.json: is not JSON"],
])("%j is refused under its own name", (sources, message) => {
  expect(() => loadSettings(all, sources)).toThrow(message);
});

test("open refuses a bad option", async () => {
  await expect(open(":memory:", { maxHot: -1 })).rejects.toMatchObject({ code: "invalid_input", field: "maxHot" });
});

test("the reference page gives every setting with its default", () => {
  const page = readFileSync(new URL("../../docs/configuration.md", import.meta.url), "utf8");
  const rows = [...page.matchAll(/^\| `(\w+)` \| (?:`([^`]+)`|none) \|/gm)].filter(([, name]) => name in all);
  expect(rows.map(([, name]) => name).sort()).toEqual(Object.keys(all).sort());
  const documented = Object.fromEntries(rows.map(([, name, value]) => [name, value]));
  expect(loadSettings(all, { options: documented })).toEqual(loadSettings(all, {}));
});
