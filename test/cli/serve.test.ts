import { expect, setDefaultTimeout, test } from "bun:test";
import { execFileSync, spawn } from "node:child_process";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { connect as connectSocket } from "node:net";
import { join, relative } from "node:path";
import { createInterface } from "node:readline";
import { connect } from "../../src/client/index.ts";
import { newFolder } from "../support/folders.ts";
import { EBBDB, runCommand, startServer } from "../support/server.ts";

setDefaultTimeout(60_000);

const EVENT = JSON.stringify({ entity: "a", signal: "view" });

/** Sends all but the end of a request, and waits until the server is reading it. */
async function beginRequest(server) {
  const { hostname, host, port } = new URL(server.url);
  const socket = connectSocket(Number(port), hostname).setEncoding("utf8");
  socket.on("error", () => {});
  socket.write(
    `POST /v1/events HTTP/1.1\r\nHost: ${host}\r\nContent-Length: ${EVENT.length}\r\n\r\n${EVENT.slice(0, 5)}`,
  );
  while (!(await (await fetch(`${server.url}/metrics`)).text()).includes("ebbdb_http_active_requests 2"))
    await Bun.sleep(2);
  return socket;
}

test("SIGTERM answers the request in progress, ends feeds, flushes and checkpoints", async () => {
  await using server = await startServer({ key: null });
  const client = connect(server.url);
  const feed = (await fetch(`${server.url}/v1/log`)).text();
  const socket = await beginRequest(server);
  await client.record({ entity: "a", signal: "impression" });
  const exited = server.kill("SIGTERM");
  await feed;
  socket.write(EVENT.slice(5));
  expect((await once(socket, "data"))[0]).toStartWith("HTTP/1.1 200");
  expect(await exited).toBe(0);
  expect(server.logs().map(({ message }) => message)).toEqual(
    expect.arrayContaining(["recovered", "listening", "stopping", "stopped"]),
  );
  expect(server.logs().filter(({ level }) => level !== "info")).toEqual([]);
  await server.start();
  const { signals } = await client.schema();
  expect(
    signals
      .filter(({ events }) => events === 1)
      .map(({ name }) => name)
      .sort(),
  ).toEqual(["impression", "view"]);
  // What remains is the log's own closing records.
  expect((await client.stats()).shards[0].recovery.replayedRecords).toBeLessThanOrEqual(2);
});

test("a caller that stalls cannot hold a shutdown", async () => {
  await using server = await startServer({ key: null, env: { EBBDB_SHUTDOWN_TIMEOUT_MS: "50" } });
  await beginRequest(server);
  expect(await server.kill("SIGINT")).toBe(0);
  expect(server.logs()).toContainEqual(expect.objectContaining({ level: "warn", timeoutMs: 50 }));
});

test("without a key it serves loopback only, and refuses a foreign Host or Origin", async () => {
  await using server = await startServer({ key: null });
  const post = async (headers) =>
    (await fetch(`${server.url}/v1/events`, { method: "POST", body: EVENT, headers })).status;
  expect(server.url).toStartWith("http://127.0.0.1:");
  expect(await post({})).toBe(200);
  expect(await post({ origin: "https://other.example" })).toBe(403);
  expect(await post({ host: "other.example", origin: "http://other.example" })).toBe(403);

  using dir = newFolder();
  // The port is taken, so nothing is exposed even if the guard fails.
  const { port } = new URL(server.url);
  const refused = await runCommand(["serve", "--dir", dir.path, "--host", "0.0.0.0", "--port", port]);
  expect(refused).toMatchObject({ code: 2, stdout: "", stderr: expect.stringContaining("EBBDB_ADMIN_KEY") });
});

test("a port or a directory that is taken gives a plain message", async () => {
  await using server = await startServer();
  using dir = newFolder();
  const port = await runCommand(["serve", "--dir", dir.path, "--port", new URL(server.url).port]);
  expect(port).toMatchObject({ code: 1, stderr: expect.stringContaining("choose another --port") });
  const locked = await runCommand(["top", "--dir", server.dir, "--by", "view.count.all"]);
  expect(locked).toMatchObject({ code: 1, stderr: expect.stringContaining("--url") });
  const repair = await runCommand(["repair", "--dir", server.dir]);
  expect(repair).toMatchObject({ code: 1, stderr: expect.stringMatching(/is locked.*close it there first\n$/) });
});

test("flags outrank the environment, which outranks the file", async () => {
  using dir = newFolder();
  const file = join(dir.path, "settings.json");
  writeFileSync(
    file,
    JSON.stringify({ adminKey: "from-file", corsOrigins: ["https://app.example"], logLevel: "debug" }),
  );
  const args = ["--config", file, "--log-level", "silent"];
  await using server = await startServer({ args, env: { EBBDB_LOG_LEVEL: "info" } });
  const statusWith = async (key) => {
    const headers = { authorization: `Bearer ${key}`, origin: "https://app.example" };
    return (await fetch(`${server.url}/v1/schema`, { headers })).status;
  };
  expect([await statusWith(server.key), await statusWith("from-file")]).toEqual([200, 401]);
  expect(server.logs()).toEqual([]);
  const bad = await runCommand(["serve", "--dir", dir.path], { env: { EBBDB_PORT: "http" } });
  expect(bad).toMatchObject({ code: 2, stderr: expect.stringContaining("EBBDB_PORT") });
});

test("with --json it prints only JSON, gets ready without the modules that can wait, and outlives its log's reader", async () => {
  using dir = newFolder();
  const preload = join(dir.path, "list-modules.js");
  writeFileSync(preload, 'process.on("SIGUSR2", () => console.log(JSON.stringify(Object.keys(require.cache))));');
  const args = ["serve", "--dir", dir.path, "--port", "0", "--json", "--log-level", "debug"];
  const child = spawn(EBBDB[0], ["--preload", preload, EBBDB[1], ...args]);
  const exited = once(child, "exit");
  try {
    const lines = createInterface({ input: child.stdout })[Symbol.asyncIterator]();
    const { url } = JSON.parse((await lines.next()).value);
    child.stderr.destroy();
    for (let count = 0; count < 20; count++) expect((await fetch(`${url}/readyz`)).status).toBe(200);
    child.kill("SIGUSR2");
    const loaded = JSON.parse((await lines.next()).value).map((path) => relative(join(EBBDB[1], "../../.."), path));
    expect(loaded).toContain("routes/operations.ts");
    expect(
      loaded.filter((path) =>
        /openapi|nats|hash-wasm|console|src\/import\/(?!dates|numbers|times|zones|reporter)/.test(path),
      ),
    ).toEqual([]);
  } finally {
    child.kill("SIGTERM");
  }
  expect((await exited)[0]).toBe(0);
});

// A limit on the size of files stands in for a full disk: the kernel refuses the writes either way.
test.skipIf(!Bun.which("prlimit"))(
  "with no room, reads go on, writes get 507, and /readyz says why until there is room",
  async () => {
    const command = ["sh", "-c", `trap '' XFSZ; exec "$@"`, "sh", ...EBBDB];
    await using server = await startServer({ key: null, command });
    const limitFiles = (size) => execFileSync("prlimit", ["--pid", String(server.pid), `--fsize=${size}:`]);
    const post = (id) =>
      fetch(`${server.url}/v1/events`, { method: "POST", body: JSON.stringify({ entity: "a", signal: "view", id }) });
    const read = async (path) => (await fetch(server.url + path)).json();
    expect((await post(1)).status).toBe(200);
    limitFiles(1);
    const refused = await post(2);
    expect([refused.status, refused.headers.has("retry-after")]).toEqual([507, true]);
    expect(await read("/readyz")).toMatchObject({ status: 503, code: "disk_full" });
    expect((await read("/v1/top?by=view.count.all")).results).toEqual([{ entity: "a", value: 1 }]);
    limitFiles("unlimited");
    while ((await read("/readyz")).status !== "ready") await Bun.sleep(20);
    expect((await post(2)).status).toBe(200);
    expect((await read("/v1/top?by=view.count.all")).results).toEqual([{ entity: "a", value: 2 }]);
  },
);
