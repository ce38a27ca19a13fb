import { z } from "zod";
import { EbbdbError, ERROR_STATUS, type ErrorCode } from "../src/base/errors.ts";

const TITLES: Record<number, string> = {
  400: "Bad Request",
  401: "Unauthorized",
  403: "Forbidden",
  404: "Not Found",
  405: "Method Not Allowed",
  409: "Conflict",
  410: "Gone",
  413: "Content Too Large",
  415: "Unsupported Media Type",
  429: "Too Many Requests",
  500: "Internal Server Error",
  503: "Service Unavailable",
  507: "Insufficient Storage",
};

/** An RFC 9457 problem document. */
export const problemShape = z
  .object({
    type: z.string(),
    title: z.string(),
    status: z.int(),
    detail: z.string().describe("What happened and what to do."),
    code: z.enum(Object.keys(ERROR_STATUS) as ErrorCode[]).describe("The stable cause. Branch on this."),
    field: z.string().optional().describe("The path of the input at fault."),
    requestId: z.string().describe("Finds the request in the server's log."),
  })
  .meta({ id: "Problem" });

/** What a caller may be told of a failure. The text of an unexpected one goes to the log alone. */
export function publicError(failure: unknown): EbbdbError {
  if (failure instanceof EbbdbError) return failure;
  return new EbbdbError("internal", "the server failed; its log has the cause under this request's ID", {
    cause: failure,
  });
}

/** The document that reports an error. */
export function problemDocument(
  { code, message, field }: EbbdbError,
  requestId: string,
  status: number = ERROR_STATUS[code],
): z.output<typeof problemShape> {
  return { type: "about:blank", title: TITLES[status] ?? "Error", status, detail: message, code, field, requestId };
}

/** The answer that reports an error. */
export function problemResponse(
  error: EbbdbError,
  requestId: string,
  status: number = ERROR_STATUS[error.code],
): Response {
  const headers = new Headers({ "content-type": "application/problem+json", "x-request-id": requestId });
  if (status === 401) headers.set("www-authenticate", "Bearer");
  if (status === 429 || status === 503 || status === 507) {
    headers.set("retry-after", String(Math.max(1, Math.ceil((error.retryAfterMs ?? 0) / 1000))));
  }
  return new Response(JSON.stringify(problemDocument(error, requestId, status)), { status, headers });
}
