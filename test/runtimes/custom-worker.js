// A Worker with an object of its own, as docs/workers.md describes, and a few routes that let a test look inside.

import { connect } from "ebbdb/client";
import core from "ebbdb/core.wasm";
import { loadCore } from "ebbdb/wasm";
import worker, { EbbdbObject as Base } from "ebbdb/workers";
import { exercise } from "./exercise-wasm.js";

const wasm = await loadCore(core);
const seen = { starts: 0, alarms: 0 };

export class EbbdbObject extends Base {
  constructor(state, env) {
    super(state, env, { realm: "custom" });
    seen.starts++;
  }

  async fetch(request) {
    if (new URL(request.url).pathname !== "/settings") return super.fetch(request);
    return Response.json((await this.database()).settings);
  }

  async alarm() {
    await super.alarm();
    seen.alarms++;
  }
}

export default {
  async fetch(request, env) {
    const { pathname } = new URL(request.url);
    if (pathname === "/seen") return Response.json(seen);
    if (pathname === "/no-module") return new Response(await loadCore().catch((error) => error.message));
    if (pathname === "/client") {
      const db = connect("http://localhost", { key: env.EBBDB_ADMIN_KEY, fetch: (sent) => worker.fetch(sent, env) });
      return Response.json(await db.record({ entity: "a", signal: "like" }));
    }
    if (pathname !== "/wasm") return worker.fetch(request, env);
    return Response.json(exercise(wasm));
  },
};
