// The HTTP API in a Durable Object. Give it a key with: wrangler secret put EBBDB_ADMIN_KEY

export { default, EbbdbObject } from "ebbdb/workers";
