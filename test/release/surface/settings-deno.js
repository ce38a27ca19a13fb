import { openHandler, openKvHandler } from "ebbdb/deno";
import { DATABASE, HANDLER, KV, trySettings } from "./settings.js";

const through = (openHost) => async (options, variables) => {
  for (const [name, value] of Object.entries(variables)) Deno.env.set(name, value);
  try {
    const { db } = await openHost(options);
    await db.close();
    return db.settings;
  } finally {
    for (const name of Object.keys(variables)) Deno.env.delete(name);
  }
};

const onFiles = through((options) => openHandler("data", options));
const files = await trySettings(onFiles, { ...DATABASE, ...HANDLER });
const kv = await trySettings(through(openKvHandler), { ...DATABASE, ...HANDLER, ...KV });
console.log(JSON.stringify({ files, kv }));
