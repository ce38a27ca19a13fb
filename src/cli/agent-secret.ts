import { randomBytes, randomUUID } from "node:crypto";
import { existsSync } from "node:fs";
import { link, mkdir, readFile, rm, writeFile } from "node:fs/promises";
import { homedir } from "node:os";
import { dirname, join } from "node:path";
import process from "node:process";
import type { Command } from "commander";
import { invalid } from "../base/errors.ts";
import { printNote } from "./output.ts";

const MIN_SECRET_LENGTH = 32;

/** The flag of a command that derives agents' keys. */
export interface SecretOptions {
  secretFile?: string;
}

/** Adds {@link SecretOptions}. */
export function addSecretOption(command: Command): Command {
  const help = "the secret that workers' keys come from, made if missing (default: ~/.config/ebbdb/agent-secret)";
  return command.option("--secret-file <path>", help);
}

async function createSecret(path: string): Promise<void> {
  await mkdir(dirname(path), { recursive: true, mode: 0o700 });
  const draft = `${path}.${randomUUID()}`;
  try {
    await writeFile(draft, `${randomBytes(32).toString("hex")}\n`, { mode: 0o600, flush: true });
    // Linking is atomic, and fails if another process created the secret first. That secret is then used.
    await link(draft, path);
    printNote(`Made a secret in ${path}. Keep it: with another, the same workers become new agents.`);
  } catch (error) {
    if (!existsSync(path)) throw error;
  } finally {
    await rm(draft, { force: true });
  }
}

/** The local secret. It belongs to the user, not to a database, so that `--dir` and `--url` give the same agents. */
export async function loadSecret({ secretFile }: SecretOptions): Promise<string> {
  const path = secretFile ?? join(process.env.XDG_CONFIG_HOME || join(homedir(), ".config"), "ebbdb", "agent-secret");
  let secret: string;
  try {
    if (!existsSync(path)) await createSecret(path);
    secret = (await readFile(path, "utf8")).trim();
  } catch (error) {
    throw invalid("--secret-file", `cannot use ${path} (${(error as Error).message}); name another file`);
  }
  if (secret.length >= MIN_SECRET_LENGTH) return secret;
  throw invalid("--secret-file", `${path} holds fewer than ${MIN_SECRET_LENGTH} characters; use a longer secret`);
}
