import { describeConformance } from "../conformance/suite.ts";
import { ADMIN_KEY } from "../support/server.ts";
import { denoServe, listening, NODE, newProject, restartable } from "./runtimes.ts";
import { EXAMPLE, startWorker } from "./workerd.ts";

function inProject(start, env) {
  const project = newProject();
  const options = { cwd: project.path, env: { EBBDB_ADMIN_KEY: ADMIN_KEY, ...env } };
  return restartable(() => start(options), ADMIN_KEY, project[Symbol.dispose]);
}

describeConformance("Deno with files", () =>
  inProject((options) => denoServe(["--allow-read", "--allow-write", "--allow-env"], "deno.js", options)),
);

describeConformance("Deno with KV", () =>
  inProject((options) => denoServe(["-A", "--unstable-kv"], "deno-kv.js", options), { EBBDB_KV: "./kv.db" }),
);

describeConformance("workerd", () => startWorker(EXAMPLE));

describeConformance("Node", () => {
  const command = [NODE, "node_modules/ebbdb/bin/ebbdb.js", "serve", "--port", "0"];
  return inProject((options) => listening(command, /listening on http:\/\/127\.0\.0\.1:(\d+)\n/, options));
});
