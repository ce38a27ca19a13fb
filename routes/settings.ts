import { z } from "zod";
import { LIMITS } from "../src/base/limits.ts";

const isOrigin = (text: string): boolean => text === "*" || (URL.canParse(text) && new URL(text).origin === text);

/** The settings of the HTTP API, wherever it is served. */
export const handlerSettings = {
  adminKey: z
    .string()
    .regex(/^[\x21-\x7e]{1,512}$/, "must be 1 to 512 printable ASCII characters with no space")
    .optional()
    .describe("A key with every scope and no rate limit, which is never stored."),
  allowedHosts: z
    .array(z.string().regex(/^(?:[\w.-]+|\[[0-9a-fA-F:]+\])$/, "expected a host name with no scheme or port"))
    .default([])
    .describe("Host names to answer to, besides loopback; with none, a server beyond loopback answers to any."),
  corsOrigins: z
    .array(z.string().refine(isOrigin, 'expected an origin such as "https://example.com", or "*"'))
    .default([])
    .describe("Web origins whose pages may call the API, or `*` for any page that has a key."),
  logLevel: z
    .enum(["debug", "info", "warn", "error", "silent"])
    .default("info")
    .describe("The least severe line to log; `debug` logs every request."),
  maxRequests: z.int().min(1).default(8192).describe("Requests in progress at once; more get 503."),
  maxBufferedBytes: z
    .int()
    .min(LIMITS.bodyBytes)
    .default(8 * LIMITS.bodyBytes)
    .describe("Bytes of request bodies held at once; more get 503."),
  maxFeeds: z.int().min(0).default(64).describe("Change feeds open at once; more get 503."),
};

/** The settings of `ebbdb serve`. */
export const serverSettings = {
  host: z.string().min(1).default("127.0.0.1").describe("The address to listen on; any but loopback needs a key."),
  port: z.int().min(0).max(65_535).default(7070).describe("The port to listen on; 0 picks a free one."),
  shutdownTimeoutMs: z
    .int()
    .min(0)
    .max(3_600_000)
    .default(10_000)
    .describe("How long a stopping server waits for requests in progress."),
  ...handlerSettings,
};

/** {@link handlerSettings}, checked and with defaults. */
export type HandlerSettings = z.output<z.ZodObject<typeof handlerSettings>>;

/** {@link serverSettings}, checked and with defaults. */
export type ServerSettings = z.output<z.ZodObject<typeof serverSettings>>;
