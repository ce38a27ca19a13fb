import { type Context, createContext } from "preact";
import { useContext, useEffect, useRef, useState } from "preact/hooks";
import { RequestError } from "./server.ts";

/** What all pages share. */
export interface Session {
  /** Stops every refresh. */
  paused: boolean;
  /** Hears that the server wants a key, or a better one. */
  onRefused(error: RequestError): void;
}

/** Gives the {@link Session} to the pages. */
export const SessionContext: Context<Session> = createContext<Session>({ paused: false, onRefused: () => {} });

/** Data from the server. After a refresh that failed, it has both the older data and the error. */
export interface Resource<Data> {
  data: Data | undefined;
  error: Error | undefined;
  reload(): void;
}

interface Refresh {
  /** The pause between one answer and the next request. Without it, the data is read once. */
  everyMs?: number;
  /** A change reads the data again, and what was read stays on show meanwhile. */
  version?: string;
}

/** Reads data and keeps it fresh while the tab is visible. `identity` names the data: a change drops what was read. */
export function useResource<Data>(
  identity: unknown,
  load: (signal: AbortSignal) => Promise<Data>,
  { everyMs, version }: Refresh = {},
): Resource<Data> {
  const name = JSON.stringify(identity);
  const session = useContext(SessionContext);
  const [state, setState] = useState<{ name?: string; data?: Data | undefined; error?: Error }>({});
  const [attempt, setAttempt] = useState(0);
  const latest = useRef({ load, session });
  latest.current = { load, session };

  useEffect(() => {
    const controller = new AbortController();
    const { signal } = controller;
    let timer: ReturnType<typeof setTimeout> | undefined;

    function schedule(): void {
      if (everyMs === undefined || signal.aborted) return;
      timer = setTimeout(() => (document.hidden || latest.current.session.paused ? schedule() : read()), everyMs);
    }

    async function read(): Promise<void> {
      try {
        const data = await latest.current.load(signal);
        if (!signal.aborted) setState({ name, data });
      } catch (error) {
        if (signal.aborted) return;
        const isRefusal = error instanceof RequestError && (error.status === 401 || error.status === 403);
        if (isRefusal) return latest.current.session.onRefused(error);
        setState((old) => ({ name, data: old.name === name ? old.data : undefined, error: error as Error }));
      }
      schedule();
    }

    void read();
    return () => {
      controller.abort();
      clearTimeout(timer);
    };
  }, [name, version, everyMs, attempt]);

  const { data, error } = state.name === name ? state : { data: undefined, error: undefined };
  return { data, error, reload: () => setAttempt((count) => count + 1) };
}
