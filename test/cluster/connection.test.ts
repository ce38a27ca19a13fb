import { expect, test } from "bun:test";
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { canSyncBeforeAck } from "../../src/platform/nats/connection.ts";
import { freePorts } from "../../src/platform/nats/servers.ts";
import { newFolder } from "../support/folders.ts";
import { EBBDB, runCommand, startServer } from "../support/server.ts";
import { call, describeWithNats, eventually, openNode } from "./harness.ts";

test("NATS can sync before it acknowledges from 2.10.23 on", () => {
  const versions = ["2.9.25", "2.10.22", "2.10.23", "2.11.0-RC.1", "3.0.0"];
  expect(versions.map(canSyncBeforeAck)).toEqual([false, false, true, true, true]);
});

test("a server without --nats never loads the NATS client", async () => {
  using folder = newFolder();
  const guard = join(folder.path, "guard.ts");
  writeFileSync(
    guard,
    `Bun.plugin({ name: "guard", setup(build) {
    build.onLoad({ filter: /@nats-io/ }, () => { throw new Error("NATS was loaded"); });
  } });`,
  );
  const command = [EBBDB[0], "--preload", guard, EBBDB[1]];
  await using server = await startServer({ command });
  expect((await call(server, "/v1/cluster")).status).toBe(404);
  const flags = ["serve", "--dir", folder.path, "--node", "a"];
  expect((await runCommand([...flags, "--nats", "no url!"], { command })).stderr).toContain("expected a URL");
  expect((await runCommand([...flags, "--nats", "http://x"], { command })).stderr).toContain("NATS was loaded");
  expect((await runCommand(flags)).stderr).toContain("nats: is required with --node");
}, 60_000);

describeWithNats("connecting", () => {
  test.skipIf(!Bun.which("openssl"))(
    "a node gives NATS its password and certificate, and checks the server's",
    async () => {
      using folder = newFolder();
      const file = (name) => join(folder.path, name);
      for (const name of ["ours", "other"]) {
        const request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN=localhost";
        const names = ["-addext", "subjectAltName=DNS:localhost,IP:127.0.0.1"];
        spawnSync("openssl", [
          ...request.split(" "),
          ...names,
          "-keyout",
          file(`${name}.key`),
          "-out",
          file(`${name}.pem`),
        ]);
      }
      const [port] = await freePorts(1);
      const tls = [
        "--tlsverify",
        "--tlscert",
        file("ours.pem"),
        "--tlskey",
        file("ours.key"),
        "--tlscacert",
        file("ours.pem"),
      ];
      const flags = [
        "-a",
        "127.0.0.1",
        "-p",
        `${port}`,
        "-js",
        "-sd",
        file("nats"),
        "--user",
        "ebb",
        "--pass",
        "p@ss",
        ...tls,
      ];
      const server = spawn("nats-server", flags, { stdio: "ignore" });
      try {
        const options = {
          ...{
            nats: [`tls://127.0.0.1:${port}`],
            node: "a",
            shards: 1,
            replicas: 1,
            clusterKey: "a-key-for-this-test-only",
          },
          ...{ natsCaFile: file("ours.pem"), natsCertFile: file("ours.pem"), natsKeyFile: file("ours.key") },
        };
        const login = { natsUser: "ebb", natsPassword: "p@ss" };
        await expect(openNode({ ...options, ...login, replicas: 3 })).rejects.toThrow("`replicas` setting");
        for (const [turn, how] of [login, { nats: [`tls://ebb:p%40ss@127.0.0.1:${port}`] }].entries()) {
          await using db = await openNode({ ...options, ...how });
          await db.record({ entity: "a", signal: "like" });
          expect((await db.top({ by: "like.count.all" })).results).toEqual([{ entity: "a", value: turn + 1 }]);
        }
        await expect(openNode({ ...options, ...login, natsPassword: "wrong" })).rejects.toThrow("natsPassword");
        await expect(openNode({ ...options, ...login, natsCaFile: file("other.pem") })).rejects.toThrow("natsCaFile");
        await expect(openNode({ ...options, natsCredsFile: file("none") })).rejects.toThrow(
          "natsCredsFile: could not read",
        );
        await expect(openNode({ ...options, ...login, clusterKey: undefined })).rejects.toThrow("clusterKey");
      } finally {
        server.kill("SIGKILL");
        await once(server, "exit");
      }
    },
    90_000,
  );

  test("`cluster trial` starts three nodes, and leaves nothing behind", async () => {
    const trial = spawn(EBBDB[0], [EBBDB[1], "cluster", "trial", "--port", "0", "--shards", "3"]);
    let output = "";
    for (const stream of [trial.stdout, trial.stderr]) stream.on("data", (text) => (output += text));
    const exited = once(trial, "exit");
    const nodes = () =>
      [...output.matchAll(/\(pid (\d+)\) is listening on (\S+)\n/g)].map(([, pid, url]) => ({ pid, url }));
    try {
      await eventually(() => nodes().length === 3);
      const [first, , last] = nodes().map(({ url }) => url);
      await eventually(async () => (await runCommand(["cluster", "status", "--url", first])).code === 0);
      const headers = { "content-type": "application/json" };
      await fetch(`${first}/v1/events`, { method: "POST", headers, body: '{"entity": "a", "signal": "like"}' });
      expect((await (await fetch(`${last}/v1/top?by=like.count.all`)).json()).results).toEqual([
        { entity: "a", value: 1 },
      ]);
    } finally {
      trial.kill("SIGINT");
    }
    expect(await exited).toEqual([0, null]);
    for (const { pid } of nodes()) expect(() => process.kill(Number(pid), 0)).toThrow();
    expect(existsSync(/its data in (\S+)\.\n/.exec(output)[1])).toBe(false);
  }, 120_000);
});
