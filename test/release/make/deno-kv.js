import { openKvHandler } from "ebbdb/deno";
import { maintain } from "./maintenance.js";

// It opens on first use, after the clock has been set.
let opening;
function handler() {
  opening ??= openKvHandler();
  return opening;
}

export default {
  fetch: async (request) =>
    (await maintain(request, async () => (await handler()).db)) ?? (await handler()).fetch(request),
};
