// The HTTP API on files: EBBDB_ADMIN_KEY=… deno serve --allow-read --allow-write --allow-env deno.js

import { openHandler } from "ebbdb/deno";

export default await openHandler("./data");
