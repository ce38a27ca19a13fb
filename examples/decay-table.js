// The core alone, with no I/O. It runs as it is on Bun, Deno and Node, and through a bundler in a browser.

import { loadCore } from "ebbdb/wasm";

const core = await loadCore();
const table = core.decayTable("1h");
table.add("old", { weight: 3, time: "2026-01-01T10:00:00Z" });
table.add("new", { weight: 1, time: "2026-01-01T12:00:00Z" });
console.log(JSON.stringify(table.top({ at: "2026-01-01T12:00:00Z" })));
table.free();
