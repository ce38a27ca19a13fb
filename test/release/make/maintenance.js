// Runs inside Deno and workerd, to give the writer of a fixture what the HTTP API does not.

/** Makes the clock run on from `startMs`. */
export function setClock(startMs) {
  const realNow = Date.now;
  const shiftMs = startMs - realNow();
  Date.now = () => realNow() + shiftMs;
}

/** Answers the routes `/clock?<ms>`, `/compact` and `/checkpoint`. Gives undefined for any other. */
export async function maintain(request, database) {
  const { pathname, search } = new URL(request.url);
  if (pathname === "/clock") setClock(Number(search.slice(1)));
  else if (pathname === "/compact") await (await database()).compact();
  else if (pathname === "/checkpoint") await (await database()).checkpoint();
  else return undefined;
  return Response.json({});
}
