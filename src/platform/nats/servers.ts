import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { join } from "node:path";

/** The loopback ports of one NATS server. */
export interface NatsPorts {
  client: number;
  route: number;
}

/** Loopback ports that were free a moment ago, all different. */
export async function freePorts(count: number): Promise<number[]> {
  const servers = Array.from({ length: count }, () => createServer().listen(0, "127.0.0.1"));
  await Promise.all(servers.map((server) => once(server, "listening")));
  const ports = servers.map((server) => (server.address() as AddressInfo).port);
  await Promise.all(servers.map((server) => once(server.close(), "close")));
  return ports;
}

/** Starts `nats-server` on loopback, with JetStream, as one of a cluster whose members listen on `routes`. */
export function spawnNats(
  folder: string,
  name: string,
  ports: NatsPorts,
  routes: readonly number[],
  moreFlags: readonly string[] = [],
): ChildProcess {
  const flags = [
    ["--server_name", name, "--addr", "127.0.0.1", "--port", String(ports.client)],
    ["--jetstream", "--store_dir", join(folder, name), "--log", join(folder, `${name}.log`)],
    ["--cluster_name", "ebbdb", "--cluster", `nats://127.0.0.1:${ports.route}`],
    ["--routes", routes.map((port) => `nats://127.0.0.1:${port}`).join(",")],
  ];
  return spawn("nats-server", [...flags.flat(), ...moreFlags], { stdio: "ignore" });
}
