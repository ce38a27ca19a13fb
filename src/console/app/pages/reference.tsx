import type { VNode } from "preact";
import { useLayoutEffect, useRef, useState } from "preact/hooks";
import { Card, Command, Empty, Heading, Loaded } from "../parts/layout.tsx";
import { useResource } from "../resource.ts";
import { link, type Params } from "../route.ts";
import { API_ROOT, get, hasKey } from "../server.ts";
import {
  type ApiDocument,
  type Content,
  type Field,
  formsOf,
  type Operation,
  operationsOf,
  typeOf,
} from "./openapi.ts";

/** Stops a schema that refers to itself. */
const MAX_DEPTH = 5;

/** A description, in which backticks mark code. */
function Prose({ text = "" }: { text?: string | undefined }): VNode {
  return <>{text.split("`").map((part, index) => (index % 2 === 1 ? <code key={index}>{part}</code> : part))}</>;
}

function Forms({ api, forms, depth = 0 }: { api: ApiDocument; forms: Field[][]; depth?: number }): VNode {
  return (
    <>
      {forms.map((fields, index) => (
        <ul key={index} class="schema">
          {fields.map(({ name, required, schema }) => (
            <li key={name}>
              <strong class="path">{name}</strong> <span class="type">{typeOf(schema)}</span>
              {!required && <span class="muted"> optional</span>}
              {schema.default !== undefined && <span class="muted">, {JSON.stringify(schema.default)} by default</span>}
              <p class="muted">
                <Prose text={schema.description} />
              </p>
              {depth < MAX_DEPTH && <Forms api={api} forms={formsOf(api, schema)} depth={depth + 1} />}
            </li>
          ))}
        </ul>
      ))}
    </>
  );
}

function Body({ api, content = {} }: { api: ApiDocument; content?: Content | undefined }): VNode {
  return (
    <>
      {Object.entries(content).map(([mediaType, { schema }]) => (
        <div key={mediaType}>
          <p class="muted">
            {mediaType}: <span class="type">{typeOf(schema)}</span> <Prose text={schema.description} />
          </p>
          <Forms api={api} forms={formsOf(api, schema)} />
        </div>
      ))}
    </>
  );
}

function curlOf({ method, path, parameters = [], requestBody, security }: Operation): string[] {
  const needed = parameters.filter((parameter) => parameter.in === "query" && parameter.required);
  const query = needed.map(({ name }, index) => `${index === 0 ? "?" : "&"}${name}=${name.toUpperCase()}`).join("");
  const url = API_ROOT + path.slice(1).replace(/\{(\w+)\}/g, (_, name: string) => name.toUpperCase()) + query;
  const words = [
    `curl ${method === "GET" ? "" : `-X ${method} `}'${url}'`,
    hasKey() && security.length > 0 && '-H "authorization: Bearer $EBBDB_KEY"',
    requestBody && "--json @body.json",
  ];
  return [words.filter(Boolean).join(" \\\n  ")];
}

function Details({ api, operation }: { api: ApiDocument; operation: Operation }): VNode {
  const { description, parameters = [], requestBody, responses } = operation;
  const { default: failure, ...successes } = responses;
  const fields = parameters.map(({ name, required = false, description, schema }) => ({
    name,
    required,
    schema: { description, ...schema },
  }));
  return (
    <div class="details">
      <p>
        <Prose text={description} />
      </p>
      <Command lines={curlOf(operation)} />
      <div class="pair">
        {(fields.length > 0 || requestBody) && (
          <div>
            {fields.length > 0 && <h3>Parameters</h3>}
            {fields.length > 0 && <Forms api={api} forms={[fields]} />}
            {requestBody && <h3>Body</h3>}
            <Body api={api} content={requestBody?.content} />
          </div>
        )}
        <div>
          {Object.entries(successes).map(([status, response]) => (
            <div key={status}>
              <h3>
                Answer {status} <span class="muted">{response.description}</span>
              </h3>
              <Body api={api} content={response.content} />
            </div>
          ))}
          <details>
            <summary>{failure?.description}</summary>
            <Body api={api} content={failure?.content} />
          </details>
        </div>
      </div>
    </div>
  );
}

function Entry({ api, operation, isOpen }: { api: ApiDocument; operation: Operation; isOpen: boolean }): VNode {
  const { method, path, summary, operationId } = operation;
  const item = useRef<HTMLLIElement>(null);
  useLayoutEffect(() => {
    if (isOpen) item.current?.scrollIntoView({ block: "nearest" });
  }, [isOpen]);
  return (
    <li ref={item}>
      <a class="operation" href={link("api", isOpen ? {} : { operation: operationId })} aria-expanded={isOpen}>
        <span class={`method ${method.toLowerCase()}`}>{method}</span> <span class="path">{path}</span>{" "}
        <span class="muted">{summary}</span>
      </a>
      {isOpen && <Details api={api} operation={operation} />}
    </li>
  );
}

function Operations({ api, filter, opened }: { api: ApiDocument; filter: string; opened?: string }): VNode {
  const words = filter.toLowerCase().split(/\s+/);
  const matching = operationsOf(api).filter(({ method, path, summary, tags }) =>
    words.every((word) => `${method} ${path} ${summary} ${tags}`.toLowerCase().includes(word)),
  );
  if (matching.length === 0) return <Empty title="No route matches" />;
  return (
    <>
      {api.tags.map(({ name }) => {
        const operations = matching.filter(({ tags }) => tags.includes(name));
        return (
          operations.length > 0 && (
            <Card key={name} title={name}>
              <ul class="operations">
                {operations.map((one) => (
                  <Entry key={one.operationId} api={api} operation={one} isOpen={one.operationId === opened} />
                ))}
              </ul>
            </Card>
          )
        );
      })}
    </>
  );
}

/** Every route, as this server's own OpenAPI document describes it. */
export function ReferencePage({ params }: { params: Params }): VNode {
  const described = useResource("openapi", (abort) => get<ApiDocument>("openapi.json", {}, abort));
  const [filter, setFilter] = useState("");
  const source = (
    <>
      From this server's <a href={`${API_ROOT}openapi.json`}>openapi.json</a>
      {described.data && `, version ${described.data.info.version}`}.
    </>
  );
  return (
    <>
      <Heading title="API reference" below={source}>
        <label class="field">
          <span>Filter</span>
          <input type="search" value={filter} onInput={(event) => setFilter(event.currentTarget.value)} />
        </label>
      </Heading>
      <Loaded of={described}>{(api) => <Operations api={api} filter={filter} opened={params.operation} />}</Loaded>
    </>
  );
}
