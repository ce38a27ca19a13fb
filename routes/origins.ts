import { invalid, show } from "../src/base/errors.ts";

const LOOPBACK = /^(?:localhost|127(?:\.\d{1,3}){3}|\[::1\]|::1)$/i;

/** Whether a host name or address is this machine's own. */
export function isLoopback(host: string): boolean {
  return LOOPBACK.test(host);
}

/** Keeps web pages from using a visitor's browser to reach the API, unless their origin is listed. */
export class OriginPolicy {
  readonly #hosts: ReadonlySet<string>;
  readonly #origins: ReadonlySet<string>;
  /** The start of the last URL that passed. Nearly every request has the same one, and parsing a URL is slow. */
  #passedPrefix = "\0";

  constructor(allowedHosts: readonly string[], corsOrigins: readonly string[]) {
    this.#hosts = new Set(allowedHosts.map((host) => host.toLowerCase()));
    this.#origins = new Set(corsOrigins);
  }

  /** Refuses a foreign Host or Origin. Gives the origin to name in CORS headers, if they are due. */
  check(request: Request): string | undefined {
    const { url, headers } = request;
    if (this.#hosts.size > 0 && !url.startsWith(this.#passedPrefix)) this.#checkHost(url);
    const origin = headers.get("origin");
    if (origin === null) return undefined;
    if (hostOf(origin) === (hostOf(url) ?? "")) return undefined;
    // A page cannot set this header. It vouches for the console behind a proxy that rewrites Host.
    if (headers.get("sec-fetch-site") === "same-origin") return undefined;
    if (this.#origins.has(origin) || this.#origins.has("*")) return origin;
    throw invalid("Origin", `${show(origin)} may not call this server; add it to corsOrigins`, "forbidden");
  }

  /** Whether the origin passed only because any origin does. */
  isWildcard(origin: string): boolean {
    return !this.#origins.has(origin);
  }

  // A page whose name was re-pointed at this machine is its own origin, so only the Host gives it away.
  #checkHost(url: string): void {
    const parsed = URL.canParse(url) ? new URL(url) : undefined;
    const name = parsed?.hostname ?? "";
    if (parsed === undefined || !(isLoopback(name) || this.#hosts.has(name))) {
      throw invalid("Host", `${show(name)} is not a name of this server; add it to allowedHosts`, "forbidden");
    }
    this.#passedPrefix = `${parsed.origin}/`;
  }
}

function hostOf(url: string): string | undefined {
  return URL.canParse(url) ? new URL(url).host || undefined : undefined;
}

/** Lets a page of `origin` read an answer. */
export function allowOrigin(response: Response, origin: string): void {
  response.headers.set("access-control-allow-origin", origin);
  response.headers.set("access-control-expose-headers", "retry-after, x-request-id");
  response.headers.append("vary", "origin");
}

/** The answer to a browser that asks what it may send. */
export function preflightResponse(methods: readonly string[]): Response {
  const headers = {
    allow: methods.join(", "),
    "access-control-allow-methods": methods.join(", "),
    "access-control-allow-headers":
      "authorization, content-type, content-encoding, last-event-id, retry-age-ms, x-request-id",
    "access-control-max-age": "600",
  };
  return new Response(null, { status: 204, headers });
}
