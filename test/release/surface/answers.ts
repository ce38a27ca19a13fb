// Turns real HTTP answers into lines such as `GET /v1/top 200 .results[].value: number`.

const HEADERS = ["allow", "retry-after", "www-authenticate", "x-request-id"];
/** Fields that a caller branches on, so that the value is part of the line. */
const CHOICES = /\.(code|status|type|lens|grain|level|(nodes|shards)\[\]\.state)$/;
/** Objects whose fields depend on their `type`. */
const VARIANTS = /^(data|data<\w+>\.(claims|rules)\[\]|\.rules\[\])$/;
/** Maps in the statistics whose keys are the engine's own business. */
const MAPS = /^\.shards\[\]\.(entities|store\.namespaces)$/;

/** A line for each value inside some JSON. */
function fieldsOf(value, path = "") {
  if (Array.isArray(value)) return [`${path}: array`, ...value.flatMap((item) => fieldsOf(item, `${path}[]`))];
  if (value === null) return [`${path}: null`];
  if (typeof value !== "object") return [`${path}: ${CHOICES.test(path) ? JSON.stringify(value) : typeof value}`];
  const owner = VARIANTS.test(path) ? `${path}<${value.type}>` : path;
  return Object.entries(value).flatMap(([key, field]) => fieldsOf(field, `${owner}.${MAPS.test(path) ? "*" : key}`));
}

function metricsOf(text) {
  const types = Array.from(text.matchAll(/^# TYPE (.+)$/gm), ([, type]) => type);
  const labels = Array.from(text.matchAll(/^(\w+)\{(.*)\} /gm), ([, name, pairs]) =>
    Array.from(pairs.matchAll(/(\w+)="/g), ([, label]) => `${name}{${label}}`),
  );
  return [...types, ...labels.flat()];
}

function messagesOf(text) {
  return text.split("\n\n").flatMap((message) => {
    const fields = Object.fromEntries(Array.from(message.matchAll(/^(\w+): (.*)$/gm), (match) => match.slice(1)));
    const event = fields.event ?? "message";
    const data = fields.data === undefined ? [] : fieldsOf(JSON.parse(fields.data), "data");
    return [...Object.keys(fields), ...data].map((line) => `${event} ${line}`);
  });
}

/** Collects the lines of answers from `fetch`, which takes a `Request`. */
export class Answers {
  lines = new Set();
  #fetch;
  #url;
  #key;

  constructor(fetch, key, url = "http://localhost") {
    this.#fetch = fetch;
    this.#key = key;
    this.#url = url;
  }

  /** Sends to a route such as `GET /v1/packs/{}`, with `path` in the place of each `{}`. Gives the `Response`. */
  send(route, { path = [], query = {}, body, headers, key = this.#key } = {}) {
    const [method, pattern] = route.split(" ");
    const parts = path.values();
    const url = new URL(
      pattern.replaceAll("{}", () => encodeURIComponent(parts.next().value)),
      this.#url,
    );
    url.search = new URLSearchParams(query);
    const all = { authorization: `Bearer ${key}`, "content-type": "application/json", ...headers };
    return this.#fetch(new Request(url, { method, headers: all, body: body && JSON.stringify(body) }));
  }

  /** Notes the lines of a response, and gives its body if that is JSON. */
  async note(route, response) {
    const type = response.headers.get("content-type")?.split(";")[0] ?? "";
    const text = await response.text();
    const json = type.endsWith("json") ? JSON.parse(text) : undefined;
    const read = { "text/plain": metricsOf, "text/event-stream": messagesOf }[type];
    // What the OpenAPI document says of each route is pinned by the list of routes.
    const fields = route === "GET /openapi.json" ? Object.keys(json) : json ? fieldsOf(json) : (read?.(text) ?? []);
    const headers = HEADERS.filter((name) => response.headers.has(name)).map((name) => `header ${name}`);
    const outcome = response.ok ? response.status : `${response.status} ${json?.code}`;
    for (const line of [type, ...headers, ...fields]) this.lines.add(`${route} ${outcome} ${line}`);
    return json;
  }

  async call(route, options) {
    return this.note(route, await this.send(route, options));
  }
}
