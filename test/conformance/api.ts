import { expect } from "bun:test";

let names = 0;

/** A valid name that no other test uses. Tests share one server, so each works under its own signals and kinds. */
export const uniqueName = (prefix) => `${prefix}-${Date.now().toString(36)}-${names++}`;

/**
 * Calls a server with plain `fetch`, so that the suite does not lean on our own client. `server()` gives
 * `{ url, key, restart() }`. Each call gives `{ status, headers, body }`, and takes `{ key, headers, raw }` last:
 * `key: null` sends none, and `raw` is a body to send as it is.
 */
export function createApi(server) {
  async function send(method, path, body, { key = server().key, headers = {}, raw, signal } = {}) {
    return fetch(server().url + path, {
      method,
      signal,
      body: raw ?? (body === undefined ? undefined : JSON.stringify(body)),
      headers: {
        ...(key ? { authorization: `Bearer ${key}` } : {}),
        ...(body === undefined && raw === undefined ? {} : { "content-type": "application/json" }),
        ...headers,
      },
      // A connection that was kept from before a restart would be dead.
      keepalive: false,
    });
  }

  async function call(...request) {
    const response = await send(...request);
    const text = await response.text();
    const isJson = text !== "" && /json/.test(response.headers.get("content-type") ?? "");
    return { status: response.status, headers: response.headers, body: isJson ? JSON.parse(text) : text };
  }

  function withQuery(path, query = {}) {
    const given = Object.entries(query).filter(([, value]) => value !== undefined);
    return given.length === 0 ? path : `${path}?${new URLSearchParams(given)}`;
  }

  const api = {
    get url() {
      return server().url;
    },
    get key() {
      return server().key;
    },
    /** Ends the server without warning, and resolves once it answers again. */
    restart: () => server().restart(),
    /** As `call`, but gives the `Response` with its body unread. */
    send,
    call,
    get: (path, query, options) => call("GET", withQuery(path, query), undefined, options),
    post: (path, body, options) => call("POST", path, body, options),
    put: (path, body, options) => call("PUT", path, body, options),
    delete: (path, options) => call("DELETE", path, undefined, options),
    /** Defines a signal of its own for a test, and gives its name. */
    async newSignal(definition = {}) {
      const name = uniqueName("signal");
      expectOk(await api.put(`/v1/signals/${name}`, definition));
      return name;
    },
    /** Creates an API key with these scopes, and gives its text. */
    async newKey(...scopes) {
      return expectOk(await api.post("/v1/admin/keys", { name: "test", scopes }), 201).key;
    },
  };
  return api;
}

/** Checks the status of an answer, showing its body if that is wrong, and gives the body. */
export function expectOk(answer, status = 200) {
  expect(answer.status, JSON.stringify(answer.body)).toBe(status);
  return answer.body;
}

/** Checks that an answer is a problem document, whose `detail` names `field` if one is given. Gives the document. */
export function expectProblem(answer, status, field) {
  const problem = expectOk(answer, status);
  expect(answer.headers.get("content-type")).toBe("application/problem+json");
  expect(problem).toMatchObject({ status, title: expect.any(String), detail: expect.any(String) });
  if (field !== undefined) expect(problem.detail).toContain(field);
  return problem;
}
