import { EbbdbObject as Base } from "ebbdb/workers";
import { maintain } from "./maintenance.js";

export { default } from "ebbdb/workers";

export class EbbdbObject extends Base {
  constructor(state, env) {
    super(state, env, { checkpointIntervalMs: 3_600_000, keepSegments: 0 });
  }

  async fetch(request) {
    return (await maintain(request, () => this.database())) ?? super.fetch(request);
  }

  // The real alarm would checkpoint the log's tail away.
  async alarm() {}
}
