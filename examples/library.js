// The database inside your own process: bun library.js, node library.js, or deno run -A library.js

import { open } from "ebbdb";

const db = await open("./data");
await db.record({ entity: "post-1", signal: "like", user: "u7" });
const { results } = await db.top({ by: "like.count.all" });
console.log(JSON.stringify(results));
await db.close();
