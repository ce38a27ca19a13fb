import { writeFile } from "node:fs/promises";
import type { Command } from "commander";
import { invalid } from "../base/errors.ts";
import type { AgentKeys } from "../claims/signing.ts";
import { addSecretOption, loadSecret, type SecretOptions } from "./agent-secret.ts";
import { addCommand, addJsonOption, type OutputOptions } from "./options.ts";
import { printAnswer } from "./output.ts";

interface KeygenOptions extends OutputOptions, SecretOptions {
  out?: string;
  worker?: string;
}

async function makeKeys(options: KeygenOptions): Promise<AgentKeys> {
  const { deriveSecretKey, generateAgentKeys, importSecretKey } = await import("../claims/signing.ts");
  if (options.worker === undefined) {
    if (options.secretFile !== undefined) throw invalid("--secret-file", "has a use only with --worker");
    return generateAgentKeys();
  }
  const secretKey = await deriveSecretKey(await loadSecret(options), options.worker);
  return { agent: (await importSecretKey(secretKey)).agent, secretKey };
}

/** Adds `ebbdb keygen`. */
export function register(program: Command): void {
  const command = addCommand(program, "keygen", "Make an agent's Ed25519 keys, for signing claims", [
    "keygen",
    "keygen --out agent.json",
    "keygen --worker w17 --json",
  ])
    .option("--out <file>", "write the keys to a new file that only you can read, and print only the public one")
    .option("--worker <name>", "give the keys that import-votes uses for this worker");
  addJsonOption(addSecretOption(command)).action(async (options: KeygenOptions) => {
    const keys = await makeKeys(options);
    if (options.out === undefined) {
      printAnswer(options, keys, ({ agent, secretKey }) => `agent      ${agent}\nsecretKey  ${secretKey}`);
      return;
    }
    await writeFile(options.out, `${JSON.stringify(keys)}\n`, { flag: "wx", mode: 0o600, flush: true }).catch(
      (error) => {
        throw invalid("--out", error.code === "EEXIST" ? "exists, and a key is never overwritten" : error.message);
      },
    );
    printAnswer(options, { agent: keys.agent }, ({ agent }) => `agent  ${agent}`);
  });
}
