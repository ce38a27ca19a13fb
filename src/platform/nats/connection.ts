import { readFileSync } from "node:fs";
import { connect, credsAuthenticator, type NatsConnection, type NodeConnectionOptions } from "@nats-io/transport-node";
import { EbbdbError, invalid } from "../../base/errors.ts";
import type { ClusterSettings } from "../../cluster/settings.ts";

/** The first release in which `sync_interval: always` covers the Raft log. */
const SYNCING_RELEASE = [2, 10, 23];

/** Whether a NATS server of this version can be told to sync before it acknowledges. */
export function canSyncBeforeAck(version: string): boolean {
  const numbers = version.split(".").map((part) => Number.parseInt(part, 10));
  return (SYNCING_RELEASE.map((least, index) => (numbers[index] ?? 0) - least).find((ahead) => ahead !== 0) ?? 0) >= 0;
}

function readSetting(settings: ClusterSettings, name: keyof ClusterSettings & `${string}File`): string | undefined {
  const path = settings[name];
  try {
    return path === undefined ? undefined : readFileSync(path, "utf8");
  } catch (error) {
    throw invalid(name, `could not read the file: ${(error as Error).message}`);
  }
}

function parseUrl(text: string): URL {
  const full = text.includes("://") ? text : `nats://${text}`;
  const url = URL.canParse(full) ? new URL(full) : undefined;
  if (url?.host && ["nats:", "tls:"].includes(url.protocol)) return url;
  // The text is left out, since it may hold a password.
  throw invalid("nats", "expected URLs such as nats://10.0.0.1:4222 or tls://nats.internal, with commas between");
}

function loginOf(settings: ClusterSettings, urls: URL[]): NodeConnectionOptions {
  const creds = readSetting(settings, "natsCredsFile");
  if (creds !== undefined) return { authenticator: credsAuthenticator(Buffer.from(creds)) };
  if (settings.natsToken !== undefined) return { token: settings.natsToken };
  if (settings.natsUser !== undefined) return { user: settings.natsUser, pass: settings.natsPassword ?? "" };
  const url = urls.find(({ username }) => username !== "");
  if (url === undefined) return {};
  const user = decodeURIComponent(url.username);
  return url.password === "" ? { token: user } : { user, pass: decodeURIComponent(url.password) };
}

/** Connects to one of the servers, and from then on reconnects for as long as it takes. */
export async function connectToNats(settings: ClusterSettings): Promise<NatsConnection> {
  const urls = settings.nats.map(parseUrl);
  const [ca, cert, key] = (["natsCaFile", "natsCertFile", "natsKeyFile"] as const).map((name) =>
    readSetting(settings, name),
  );
  if ((cert === undefined) !== (key === undefined)) throw invalid("natsCertFile", "goes with natsKeyFile; set both");
  const needsTls = ca !== undefined || cert !== undefined || urls.some(({ protocol }) => protocol === "tls:");
  const options: NodeConnectionOptions = {
    servers: urls.map(({ host }) => host),
    name: `${settings.cluster}-${settings.node}`,
    ...loginOf(settings, urls),
    ...(needsTls && { tls: { ...(ca && { ca }), ...(cert && key && { cert, key }) } }),
    timeout: 3000,
    maxReconnectAttempts: -1,
    reconnectTimeWait: 250,
    ignoreAuthErrorAbort: true,
    // Ping often, to leave a hung server within a few seconds: meanwhile this node's heartbeats are lost.
    pingInterval: 1000,
    maxPingOut: 3,
    noAsyncTraces: true,
  };
  try {
    return await connect(options);
  } catch (cause) {
    const problem = `could not connect to NATS at ${urls.map(({ host }) => host).join(", ")}: ${(cause as Error).message}`;
    if (/authoriz|authentic/i.test(problem)) {
      throw new EbbdbError("unauthorized", `${problem}; check natsCredsFile, natsUser and natsPassword, or natsToken`);
    }
    if (/certificate|tls|ssl/i.test(problem)) {
      throw new EbbdbError("unauthorized", `${problem}; check natsCaFile, natsCertFile and natsKeyFile`);
    }
    throw new EbbdbError("unavailable", problem, { cause });
  }
}
