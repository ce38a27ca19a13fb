import { EbbdbObject as Base } from "ebbdb/workers";
import { DATABASE, HANDLER, trySettings } from "./settings.js";

export { default } from "ebbdb/workers";

export class EbbdbObject {
  constructor(state) {
    this.state = state;
  }

  async fetch() {
    const open = async (options, variables) => (await new Base(this.state, variables, options).database()).settings;
    return Response.json(await trySettings(open, { ...DATABASE, ...HANDLER }));
  }

  async alarm() {}
}
