import type { ComponentChildren, VNode } from "preact";
import { useEffect } from "preact/hooks";
import { formatNumber } from "../format.ts";
import type { Resource } from "../resource.ts";

interface Parent {
  children?: ComponentChildren;
}

interface HeadingProps extends Parent {
  title: string;
  above?: ComponentChildren;
  below?: ComponentChildren;
}

/** A page's heading, which also names the tab. Its children stand beside it. */
export function Heading({ title, above, below, children }: HeadingProps): VNode {
  useEffect(() => {
    document.title = `${title} · ebbdb`;
  }, [title]);
  return (
    <div class="heading">
      <div>
        {above && <p class="crumbs">{above}</p>}
        <h1>
          <bdi>{title}</bdi>
        </h1>
        {below && <p class="muted">{below}</p>}
      </div>
      {children}
    </div>
  );
}

interface CardProps extends Parent {
  title: string;
  note?: ComponentChildren;
  actions?: ComponentChildren;
}

/** A titled section. */
export function Card({ title, note, actions, children }: CardProps): VNode {
  return (
    <section class="card" aria-label={title}>
      <header>
        <div>
          <h2>{title}</h2>
          {note && <p class="muted">{note}</p>}
        </div>
        {actions}
      </header>
      {children}
    </section>
  );
}

/** Stands where there is nothing to show, and says what to do about it. */
export function Empty({ title, children }: Parent & { title: string }): VNode {
  return (
    <div class="card empty">
      <h2>{title}</h2>
      {children}
    </div>
  );
}

/** A line that must be noticed. */
export function Notice({ tone, children }: Parent & { tone?: "bad" }): VNode {
  return (
    <div class={`notice ${tone ?? ""}`} role={tone === "bad" ? "alert" : "note"}>
      {children}
    </div>
  );
}

/** Shows a resource: its data once there is any, and the error if the last read failed. */
export function Loaded<Data>(props: { of: Resource<Data>; children: (data: Data) => ComponentChildren }): VNode {
  const { data, error, reload } = props.of;
  return (
    <>
      {error && (
        <Notice tone="bad">
          <span>
            {error.message} {data !== undefined && "This is the last data that was read."}
          </span>
          <button type="button" onClick={reload}>
            Try again
          </button>
        </Notice>
      )}
      {data !== undefined ? props.children(data) : !error && <p class="loading">Loading…</p>}
    </>
  );
}

/** A table, which scrolls sideways where it must. A heading is its text, then `|` and its classes if it has any. */
export function Table({ headings, children }: Parent & { headings: readonly string[] }): VNode {
  return (
    <div class="scroller">
      <table>
        <thead>
          <tr>
            {headings.map((heading) => {
              const [text, classes] = heading.split("|");
              return (
                <th key={heading} scope="col" class={classes}>
                  {text}
                </th>
              );
            })}
          </tr>
        </thead>
        <tbody>{children}</tbody>
      </table>
    </div>
  );
}

/** Names and their values. */
export function Facts({ facts }: { facts: readonly (readonly [string, ComponentChildren])[] }): VNode {
  return (
    <dl class="facts">
      {facts.map(([name, value]) => (
        <div key={name}>
          <dt>{name}</dt>
          <dd>{value}</dd>
        </div>
      ))}
    </dl>
  );
}

/** A bar for a share from -1 to 1. The figure itself must stand beside it. */
export function Bar({ share, quiet }: { share: number; quiet?: boolean }): VNode {
  const width = `${Math.min(Math.abs(share) || 0, 1) * 100}%`;
  return (
    <span class={`bar ${share < 0 ? "negative" : quiet ? "quiet" : ""}`} aria-hidden="true">
      <span style={{ width }} />
    </span>
  );
}

/** A rounded number, with the exact one as its tooltip. */
export function Figure({ value }: { value: number }): VNode {
  return <span title={String(value)}>{formatNumber(value)}</span>;
}

/** Any JSON from a user. Text is shown as it is and the rest as code, so that `"7"` and `7` differ. */
export function JsonValue({ value }: { value: unknown }): VNode {
  const isText = typeof value === "string" && value.trim() !== "";
  return <bdi class="json">{isText ? value : <code>{JSON.stringify(value)}</code>}</bdi>;
}

/** Lines to type in a shell. */
export function Command({ lines }: { lines: readonly string[] }): VNode {
  return <pre>{lines.join("\n")}</pre>;
}
