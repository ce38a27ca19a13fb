import { copyFileSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { ROOT } from "../support/doc-samples.ts";
import { newFolder } from "../support/folders.ts";
import { ADMIN_KEY } from "../support/server.ts";
import { listening, restartable, WORKERD } from "./runtimes.ts";

export const EXAMPLE = join(ROOT, "examples/worker/worker.js");
const wrangler = JSON.parse(readFileSync(join(ROOT, "examples/worker/wrangler.json"), "utf8"));

/** Bundles a Worker as Wrangler does: one script, which imports the core as a module of its own. */
export async function bundleWorker(entry, { minify = false } = {}) {
  const core = (build) => build.onResolve({ filter: /\.wasm$/ }, () => ({ path: "core.wasm", external: true }));
  const options = { target: "browser", conditions: ["workerd"], plugins: [{ name: "core", setup: core }], minify };
  return (await Bun.build({ entrypoints: [entry], ...options })).outputs[0].text();
}

function configOf({ variables, hasSql, isBound, flags }) {
  const [{ name, class_name: className }] = wrangler.durable_objects.bindings;
  const bindings = Object.entries(variables).map(([key, value]) => `(name = "${key}", text = "${value}")`);
  if (isBound) bindings.push(`(name = "${name}", durableObjectNamespace = "${className}")`);
  return `using Workerd = import "/workerd/workerd.capnp";
    const config :Workerd.Config = (
      services = [
        (name = "main", worker = (
          modules = [(name = "worker.js", esModule = embed "worker.js"), (name = "core.wasm", wasm = embed "core.wasm")],
          compatibilityDate = "${wrangler.compatibility_date}",
          compatibilityFlags = ${JSON.stringify(flags)},
          bindings = [${bindings.join(", ")}],
          durableObjectNamespaces = [(className = "${className}", uniqueKey = "ebbdb", enableSql = ${hasSql})],
          durableObjectStorage = (localDisk = "disk"),
        )),
        (name = "disk", disk = (path = "storage", writable = true)),
        (name = "internet", network = (allow = [])),
      ],
      sockets = [(name = "http", address = "127.0.0.1:0", http = (), service = "main")],
    );`;
}

/** Runs a Worker on workerd, with the example's bindings, its storage in `server.folder`, and no way to the network. */
export async function startWorker(entry, { variables = {}, hasSql = true, isBound = true, flags = [] } = {}) {
  const folder = newFolder();
  const path = (name) => join(folder.path, name);
  mkdirSync(path("storage"));
  writeFileSync(path("worker.js"), await bundleWorker(entry));
  copyFileSync(join(ROOT, "wasm/core.wasm"), path("core.wasm"));
  const all = { EBBDB_ADMIN_KEY: ADMIN_KEY, ...variables };
  writeFileSync(path("config.capnp"), configOf({ variables: all, hasSql, isBound, flags }));
  const command = [WORKERD, "serve", "config.capnp", "--control-fd", "1", "--verbose"];
  if (flags.includes("experimental")) command.push("--experimental");
  const start = () => listening(command, /"port":(\d+)/, { cwd: folder.path });
  return Object.assign(await restartable(start, ADMIN_KEY, folder[Symbol.dispose]), { folder: path("storage/ebbdb") });
}
