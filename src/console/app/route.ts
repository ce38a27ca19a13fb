import { useLayoutEffect, useState } from "preact/hooks";
import { type Query, queryText } from "./server.ts";

/** The parameters of a page. */
export type Params = Readonly<Record<string, string | undefined>>;

/** A place in the console. It lives in the URL's fragment, so the server has one page to serve. */
export interface Route {
  page: string;
  params: Params;
}

function currentRoute(): Route {
  const [, page, search] = /^#?\/?([^?]*)(.*)$/s.exec(location.hash) ?? [];
  const entries = [...new URLSearchParams(search)].filter(([, value]) => value !== "");
  return { page: page || "top", params: Object.fromEntries(entries) };
}

/** The link to a page. */
export function link(page: string, params: Query = {}): string {
  return `#/${page}${queryText(params)}`;
}

/** Goes to a page, as a click on its link would. */
export function navigate(page: string, params: Query): void {
  location.hash = link(page, params);
}

/** Goes to the present page with some parameters changed. */
export function changeParams(changes: Query): void {
  const { page, params } = currentRoute();
  navigate(page, { ...params, ...changes });
}

/** The route in the address bar. */
export function useRoute(): Route {
  const [route, setRoute] = useState(currentRoute);
  useLayoutEffect(() => {
    const update = (): void => setRoute(currentRoute());
    addEventListener("hashchange", update);
    return () => removeEventListener("hashchange", update);
  }, []);
  return route;
}
