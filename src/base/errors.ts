/** Every error code, with the HTTP status that reports it. */
export const ERROR_STATUS = {
  invalid_input: 400,
  unauthorized: 401,
  forbidden: 403,
  not_found: 404,
  conflict: 409,
  /** A cursor or position points at data that is no longer kept, or that a crash lost. */
  expired: 410,
  too_large: 413,
  unsupported_media_type: 415,
  rate_limited: 429,
  /** Stored bytes are damaged. */
  corrupt: 500,
  /** Stored bytes come from a newer release. */
  unsupported_format: 500,
  /** The runtime lacks a permission, a binding or a feature. */
  unsupported_runtime: 500,
  internal: 500,
  /** Another writer holds the directory. */
  locked: 503,
  /** A queue is full. Nothing was stored. */
  overloaded: 503,
  /** A disk or a peer is failing, or an answer is not ready. A write in flight may or may not have been stored. */
  unavailable: 503,
  closed: 503,
  disk_full: 507,
} as const;

/** The stable, machine-readable cause of an {@link EbbdbError}. */
export type ErrorCode = keyof typeof ERROR_STATUS;

/** An error's optional fields. */
export interface ErrorDetails {
  /** The path of the input at fault, such as `events[3].time`. */
  field?: string | undefined;
  /** How long to wait before the same call may succeed. */
  retryAfterMs?: number | undefined;
  cause?: unknown;
}

/** The one error that ebbdb throws. Branch on `code`; the message says what happened and what to do. */
export class EbbdbError extends Error {
  override readonly name: string = "EbbdbError";
  readonly code: ErrorCode;
  readonly field: string | undefined;
  readonly retryAfterMs: number | undefined;

  constructor(code: ErrorCode, message: string, details: ErrorDetails = {}) {
    super(message, details.cause === undefined ? undefined : { cause: details.cause });
    this.code = code;
    this.field = details.field;
    this.retryAfterMs = details.retryAfterMs;
  }
}

/** The error for a bad input. Its message starts with the field's name. */
export function invalid(field: string, problem: string, code: ErrorCode = "invalid_input"): EbbdbError {
  return new EbbdbError(code, `${field}: ${problem}`, { field });
}

/** Says that something cannot be done at present, and may be in a second. */
export function unavailable(message: string): EbbdbError {
  return new EbbdbError("unavailable", message, { retryAfterMs: 1000 });
}

/** The error for any call on a closed database. */
export function databaseClosed(): EbbdbError {
  return new EbbdbError("closed", "the database is closed");
}

/** Shows a caller's value inside a message: quoted, on one line, and short. */
export function show(value: unknown): string {
  if (typeof value === "string") return JSON.stringify(value.length > 60 ? `${value.slice(0, 60)}…` : value);
  if (Array.isArray(value)) return "an array";
  if (typeof value === "function") return "a function";
  return typeof value === "object" && value !== null ? "an object" : String(value);
}

/** Wraps a file system or SQLite error in an `EbbdbError` with a fitting code. `action` completes "could not …". */
export function storageError(action: string, cause: unknown): EbbdbError {
  if (cause instanceof EbbdbError) return cause;
  const message = cause instanceof Error ? cause.message : String(cause);
  const text = `${(cause as { code?: unknown } | undefined)?.code} ${message}`;
  if (/SQLITE_CORRUPT|SQLITE_NOTADB|malformed|not a database/.test(text)) {
    return new EbbdbError("corrupt", `could not ${action}: ${message}; run \`ebbdb verify\``, { cause });
  }
  // Deno's message names the flag that grants the permission.
  if (cause instanceof Error && cause.name === "NotCapable") {
    return new EbbdbError("unsupported_runtime", `could not ${action}: ${message}`, { cause });
  }
  // SQLite reports a full disk under its `-shm` file as "disk I/O error".
  const problem = /SQLITE_IOERR_SHMSIZE/.test(text) ? "the disk is full" : message;
  const code = /ENOSPC|EDQUOT|EFBIG|SQLITE_FULL|disk is full/.test(text + problem) ? "disk_full" : "unavailable";
  return new EbbdbError(code, `could not ${action}: ${problem}`, { cause, retryAfterMs: 1000 });
}
