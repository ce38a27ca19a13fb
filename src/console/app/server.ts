/** The API's root: the page's own path, which is right under any prefix, with or without a final slash. */
export const API_ROOT: string = `${location.origin}${location.pathname.replace(/\/?$/, "/")}`;

const KEY_ITEM = `ebbdb key ${API_ROOT}`;
const TIMEOUT_MS = 30_000;
const RATE_LIMIT_RETRIES = 3;

/** A request that failed. `status` is 0 if there was no answer. */
export class RequestError extends Error {
  readonly status: number;

  constructor(status: number, message: string) {
    super(message);
    this.status = status;
  }
}

/** The parameters of a query. Those that are undefined are left out. */
export type Query = Record<string, string | number | boolean | undefined>;

// A browser that blocks storage throws on any use of it. The key then lasts until the page is closed.
function withStorage<Result>(use: (storage: Storage) => Result): Result | undefined {
  try {
    return use(sessionStorage);
  } catch {
    return undefined;
  }
}

let key: string | undefined = withStorage((storage) => storage.getItem(KEY_ITEM)) ?? undefined;

/** Whether requests carry a key. */
export function hasKey(): boolean {
  return key !== undefined;
}

/** Sets or forgets the key of this tab. */
export function setKey(text: string | undefined): void {
  key = text;
  withStorage((storage) => (text === undefined ? storage.removeItem(KEY_ITEM) : storage.setItem(KEY_ITEM, text)));
}

/** Writes a query, with its `?` if it holds anything. */
export function queryText(query: Query): string {
  const entries = Object.entries(query).flatMap(([name, value]) => (value === undefined ? [] : [[name, `${value}`]]));
  return entries.length === 0 ? "" : `?${new URLSearchParams(entries)}`;
}

async function request<Answer>(path: string, signal: AbortSignal, init: RequestInit): Promise<Answer> {
  for (let retries = 0; ; retries++) {
    const response = await fetch(API_ROOT + path, {
      ...init,
      cache: "no-store",
      headers: key === undefined ? {} : { authorization: `Bearer ${key}` },
      signal: AbortSignal.any([signal, AbortSignal.timeout(TIMEOUT_MS)]),
    }).catch(() => {
      throw new RequestError(0, "The server does not answer. Check that it is running.");
    });
    const body = await response.json().catch(() => undefined);
    if (response.ok && body !== undefined) return body;
    if (response.status !== 429 || retries === RATE_LIMIT_RETRIES) {
      throw new RequestError(response.status, body?.detail ?? `The answer (${response.status}) is not from ebbdb.`);
    }
    const waitMs = 1000 * Math.min(Number(response.headers.get("retry-after")) || 1, 10);
    await new Promise((resolve) => setTimeout(resolve, waitMs));
  }
}

/** Reads a route, whose path has no leading slash. */
export function get<Answer>(path: string, query: Query, signal: AbortSignal): Promise<Answer> {
  return request(path + queryText(query), signal, {});
}

/** Reads every page of a listing. */
export async function getPages<Page extends { next?: string | null }>(
  path: string,
  signal: AbortSignal,
): Promise<Page[]> {
  const pages: Page[] = [];
  let cursor: string | undefined;
  do {
    const page = await get<Page>(path, { cursor }, signal);
    pages.push(page);
    cursor = page.next ?? undefined;
  } while (cursor !== undefined);
  return pages;
}

/** Reads a route that takes its query as a body. */
export function post<Answer>(path: string, body: object, signal: AbortSignal): Promise<Answer> {
  return request(path, signal, { method: "POST", body: JSON.stringify(body) });
}

/** Turns a 404 into null. */
export function orNull<Answer>(answer: Promise<Answer>): Promise<Answer | null> {
  return answer.catch((error) => {
    if (error instanceof RequestError && error.status === 404) return null;
    throw error;
  });
}

/** The path of an entity's routes. */
export function entityPath(kind: string, entity: string): string {
  return `v1/entities/${encodeURIComponent(kind)}/${encodeURIComponent(entity)}`;
}
