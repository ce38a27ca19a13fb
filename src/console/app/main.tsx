import { render, type VNode } from "preact";
import { useLayoutEffect, useMemo, useRef, useState } from "preact/hooks";
import type { Schema } from "../../database/schema.ts";
import { ClaimsPage } from "./pages/claims.tsx";
import { EntityPage } from "./pages/entity.tsx";
import { HealthPage } from "./pages/health.tsx";
import { KeyPrompt } from "./pages/key-prompt.tsx";
import { ReferencePage } from "./pages/reference.tsx";
import { TopPage } from "./pages/top.tsx";
import { Empty, Heading, Loaded } from "./parts/layout.tsx";
import { SessionContext, useResource } from "./resource.ts";
import { link, type Route, useRoute } from "./route.ts";
import { getPages, hasKey, type RequestError, setKey } from "./server.ts";

const SCHEMA_REFRESH_MS = 2000;
const TABS = { top: "Top", claims: "Claims", health: "Health", api: "API" };

async function readSchema(abort: AbortSignal): Promise<Schema> {
  const pages = await getPages<Schema>("v1/schema", abort);
  return { ...(pages[0] as Schema), profiles: pages.flatMap(({ profiles }) => profiles) };
}

function SignalPages({ page, params }: Route): VNode {
  const schema = useResource("schema", readSchema, { everyMs: SCHEMA_REFRESH_MS });
  const Shown = page === "top" ? TopPage : EntityPage;
  // Once there is a schema, the page's own reads report an outage.
  const resource = schema.data?.kinds.length ? { ...schema, error: undefined } : schema;
  return <Loaded of={resource}>{(data) => <Shown schema={data} params={params} />}</Loaded>;
}

function Page({ page, params }: Route): VNode {
  if (page === "top" || page === "entity") return <SignalPages page={page} params={params} />;
  if (page === "claims") return <ClaimsPage params={params} />;
  if (page === "health") return <HealthPage />;
  if (page === "api") return <ReferencePage params={params} />;
  return (
    <>
      <Heading title="No such page" />
      <Empty title="This link leads nowhere">
        <a href={link("top")}>Go to the top list</a>
      </Empty>
    </>
  );
}

function Console(): VNode {
  const route = useRoute();
  const { page, params } = route;
  const [paused, setPaused] = useState(false);
  const [locked, setLocked] = useState<{ problem: string | undefined } | undefined>(undefined);
  const [keyChanges, setKeyChanges] = useState(0);
  const main = useRef<HTMLElement>(null);

  function onRefused({ message, status }: RequestError): void {
    const problem = hasKey() || status === 403 ? message : undefined;
    // Requests that were sent together are refused together, and the first has the reason.
    setLocked((old) => old ?? { problem });
    setKey(undefined);
  }

  function changeKey(key: string | undefined): void {
    setKey(key);
    setLocked(undefined);
    setKeyChanges(keyChanges + 1);
  }

  // A browser does this itself for a new document. A change of options within a page leaves the focus where it is.
  const place = JSON.stringify([page, params.id, params.subject, params.predicate, params.cursor]);
  const lastPlace = useRef(place);
  useLayoutEffect(() => {
    if (lastPlace.current === place) return;
    lastPlace.current = place;
    scrollTo(0, 0);
    main.current?.focus({ preventScroll: true });
  }, [place]);

  const session = useMemo(() => ({ paused, onRefused }), [paused]);
  const tab = page === "entity" ? "top" : page;
  return (
    <SessionContext.Provider value={session}>
      <header class="masthead">
        <div>
          <button type="button" class="skip" onClick={() => main.current?.focus()}>
            Skip to content
          </button>
          <span class="brand">
            <svg viewBox="0 0 32 32" aria-hidden="true">
              <path d="M6 6v20M13 14v12M20 19v7M27 23v3" />
            </svg>
            ebbdb
          </span>
          <nav aria-label="Pages">
            {Object.entries(TABS).map(([name, text]) => (
              <a key={name} href={link(name)} aria-current={name === tab ? "page" : undefined}>
                {text}
              </a>
            ))}
          </nav>
          {hasKey() && (
            <button type="button" class="plain" onClick={() => changeKey(undefined)}>
              Forget key
            </button>
          )}
          {!locked && (
            <button type="button" class={`plain live ${paused ? "paused" : ""}`} onClick={() => setPaused(!paused)}>
              {paused ? "Resume updates" : "Pause updates"}
            </button>
          )}
        </div>
      </header>
      {"generated" in document.documentElement.dataset && (
        <p class="banner" role="note">
          <strong>Demo.</strong> All traffic and claims here are generated, and are deleted when the demo stops.
        </p>
      )}
      <main ref={main} tabIndex={-1}>
        {locked && page !== "api" ? (
          <KeyPrompt problem={locked.problem} onKey={changeKey} />
        ) : (
          <Page key={keyChanges} {...route} />
        )}
      </main>
    </SessionContext.Provider>
  );
}

render(<Console />, document.getElementById("console") as HTMLElement);
