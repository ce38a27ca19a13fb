// The HTTP API on Deno Deploy. Locally: EBBDB_ADMIN_KEY=… EBBDB_KV=./kv.db deno serve -A --unstable-kv deno-kv.js

import { openKvHandler } from "ebbdb/deno";

export default await openKvHandler();
