import { expect, test } from "bun:test";
import { connect } from "../../src/client/index.ts";

const message = (position) => `id: ${position}\ndata: ${JSON.stringify({ position })}\n\n`;
const EXPIRED = `event: problem\ndata: ${JSON.stringify({ code: "expired", detail: "too old" })}\n\n`;

/** Follows a server that answers each connection with the next list of chunks, until the feed fails. */
async function follow(...connections) {
  const froms = [];
  const fetch = (request) => {
    froms.push(new URL(request.url).searchParams.get("from"));
    const chunks = connections.shift();
    const pull = (stream) => (chunks.length > 0 ? stream.enqueue(Buffer.from(chunks.shift())) : stream.close());
    return new Response(new ReadableStream({ pull }));
  };
  await using client = connect("http://localhost", { fetch });
  const pages = [];
  try {
    for await (const { changes, position } of client.changes().pages()) {
      pages.push([changes.map((change) => change.position), position]);
    }
  } catch (error) {
    return { pages, froms, error };
  }
}

test("messages that arrive together make one page, and a message may be split anywhere", async () => {
  const { pages } = await follow([message("a") + message("b"), ...message("c"), EXPIRED]);
  expect(pages).toEqual([
    [["a", "b"], "b"],
    [["c"], "c"],
  ]);
});

test("an ID with no data moves the position, and a message that is cut short does not", async () => {
  const { pages, froms } = await follow(["id: a\n\n", message("b").slice(0, -1)], [EXPIRED]);
  expect(pages).toEqual([[[], "a"]]);
  expect(froms).toEqual(["now", "a"]);
});

test("the changes before a problem are delivered, and the problem is thrown on reconnecting", async () => {
  const { pages, froms, error } = await follow([message("a") + EXPIRED], [EXPIRED]);
  expect(pages).toEqual([[["a"], "a"]]);
  expect(froms).toEqual(["now", "a"]);
  expect(error).toMatchObject({ code: "expired", message: "too old" });
});

test("an answer that is not a change feed is refused", async () => {
  const { error } = await follow(["<!doctype html>\n\n<p>Sign in</p>\n"]);
  expect(error.message).toContain("not a change feed");
});

test("a message over 128 MiB is refused", async () => {
  const { error } = await follow(["id: a\ndata: ", ...Array(129).fill("x".repeat(1024 * 1024))]);
  expect(error.code).toBe("too_large");
});
