// Each of these runs its host with the clock set to the content's time, and ends it with no warning, as a crash would.

import { Database as Sqlite } from "bun:sqlite";
import { readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { Bucket } from "@nats-io/kv/internal";
import { connect } from "ebbdb/client";
import { openNode } from "../../cluster/harness.ts";
import { createApi, expectOk } from "../../conformance/api.ts";
import { newProject } from "../../runtimes/runtimes.ts";
import { startWorker } from "../../runtimes/workerd.ts";
import { newFolder } from "../../support/folders.ts";
import { ADMIN_KEY } from "../../support/server.ts";
import { NOW, writeRounds } from "../fixture-content.ts";
import { denoKvOn, natsOn } from "../hosts.ts";
import { setClock } from "./maintenance.js";

const here = (name) => join(import.meta.dirname, name);
const saveKeys = (folder, keys) => writeFileSync(join(folder, "keys.json"), `${JSON.stringify(keys)}\n`);

async function writeOverHttp({ url }) {
  const api = createApi(() => ({ url, key: ADMIN_KEY }));
  expectOk(await api.get(`/clock?${NOW}`));
  await using client = connect(url, { key: ADMIN_KEY });
  return await writeRounds(
    Object.assign(client, {
      // The client's own would give every event an `id`.
      record: async (events) => expectOk(await api.post("/v1/events", events)),
      compact: async () => expectOk(await api.get("/compact")),
      checkpoint: async () => expectOk(await api.get("/checkpoint")),
    }),
  );
}

/** Copies a SQLite database as one file, without its write-ahead log and its free pages. */
function copySqlite(name, from, to) {
  using sqlite = new Sqlite(join(from, name));
  sqlite.run("VACUUM INTO ?", [join(to, name)]);
}

export async function writeDenoKv(folder) {
  const scripts = ["deno-kv.js", "maintenance.js"].map((name) => [name, readFileSync(here(name))]);
  using project = newProject(Object.fromEntries(scripts));
  using data = newFolder();
  await using server = await denoKvOn(data.path, project, "deno-kv.js");
  saveKeys(folder, await writeOverHttp(server));
  await server.kill();
  copySqlite("kv.db", data.path, folder);
}

export async function writeDurableObject(folder) {
  await using server = await startWorker(here("worker.js"));
  saveKeys(folder, await writeOverHttp(server));
  await server.kill();
  const file = readdirSync(server.folder).find((name) => /^[0-9a-f]{64}\.sqlite$/.test(name));
  copySqlite(file, server.folder, folder);
}

/** Leaves JetStream's own files: the shards' streams, the topology bucket and the Object Store of snapshots. */
export async function writeCluster(folder) {
  // A node whose clock differs from that of NATS refuses writes, so the times that NATS reports are moved too.
  const shiftMs = NOW - Date.now();
  const { get } = Bucket.prototype;
  Bucket.prototype.get = async function (...args) {
    const entry = await get.apply(this, args);
    return entry && Object.defineProperty(entry, "created", { value: new Date(entry.created.getTime() + shiftMs) });
  };
  const realNow = Date.now;
  setClock(NOW);

  await using nats = await natsOn(folder);
  const node = await openNode({ nats: [nats.url], node: "a", shards: 2, replicas: 1 });
  saveKeys(folder, await writeRounds(node));
  // An owner notes the end of its stream once a second.
  await Bun.sleep(2000);
  // NATS goes first, so that the map still names the node as a member and as the owner.
  await nats.kill("SIGINT");
  await node.close().catch(() => {});
  Date.now = realNow;
  Bucket.prototype.get = get;
}
