import type { VNode } from "preact";
import { useLayoutEffect, useRef } from "preact/hooks";
import { Heading, Notice } from "../parts/layout.tsx";

/** Asks for an API key. `problem` is why the last one was refused. */
export function KeyPrompt({ problem, onKey }: { problem: string | undefined; onKey(key: string): void }): VNode {
  const input = useRef<HTMLInputElement>(null);
  useLayoutEffect(() => input.current?.focus(), []);
  return (
    <form
      class="card prompt"
      onSubmit={(event) => {
        event.preventDefault();
        onKey(input.current?.value.trim() ?? "");
      }}
    >
      <Heading title="This database needs a key" below="The console only reads, so the read scope is enough." />
      {problem !== undefined && <Notice tone="bad">{problem}</Notice>}
      <label class="field">
        <span>API key</span>
        {/* Anything else cannot be sent in a header. */}
        <input
          ref={input}
          type="password"
          required
          pattern="\s*[!-~]+\s*"
          title="Printable ASCII with no space"
          autocomplete="off"
        />
      </label>
      <button type="submit" class="primary">
        Open the console
      </button>
      <p class="muted">
        Use the value of <code>EBBDB_ADMIN_KEY</code>, or a key that was made with{" "}
        <code>ebbdb keys create console --scopes read</code>. This tab keeps it until you close it.
      </p>
    </form>
  );
}
