import { type Command, InvalidArgumentError } from "commander";
import type { KeyInfo } from "../access/types.ts";
import type { Scope } from "../operations/route.ts";
import { SCOPES } from "../operations/route.ts";
import { addCommand, addExamples, addTargetOptions, parseNumber, type TargetOptions } from "./options.ts";
import { formatTable, printAnswer, printNote } from "./output.ts";
import { withTarget } from "./target.ts";

interface CreateOptions extends TargetOptions {
  scopes: Scope[];
  requestsPerSecond?: number;
}

function parseScopes(text: string): Scope[] {
  const scopes = text.split(",").map((name) => SCOPES.find((scope) => scope === name.trim()));
  if (scopes.every((scope) => scope !== undefined)) return scopes;
  throw new InvalidArgumentError(`Expected some of ${SCOPES.join(", ")}, with commas between.`);
}

function formatKeys(keys: readonly KeyInfo[]): string {
  if (keys.length === 0) return "There are no keys. Make one with `ebbdb keys create`.";
  return formatTable(
    ["id", "name", "scopes", "requests/s", "created", "revoked"],
    keys.map((key) => [key.id, key.name, key.scopes.join(","), key.requestsPerSecond, key.created, key.revoked ?? ""]),
  );
}

/** Adds `ebbdb keys`. */
export function register(program: Command): void {
  const examples = {
    list: "keys list --url http://127.0.0.1:7070",
    create: "keys create web --scopes read,write",
    revoke: "keys revoke 3f9c0a51d2e87b46",
  };
  const keys = addCommand(program, "keys", "List, create and revoke API keys", Object.values(examples));

  const list = keys.command("list", { isDefault: true }).description("List the keys, without their secrets");
  addTargetOptions(addExamples(list, [examples.list])).action(async (options: TargetOptions) => {
    const found = await withTarget(options, (target) => target.keys.list());
    printAnswer(options, { keys: found }, () => formatKeys(found));
  });

  const create = addCommand(keys, "create <name>", "Create a key and print it, once", [examples.create])
    .requiredOption("--scopes <scopes>", "some of read, write and admin, with commas between", parseScopes)
    .option("--requests-per-second <rate>", "the key's rate limit (default: 10000)", parseNumber);
  addTargetOptions(create).action(async (name: string, options: CreateOptions) => {
    const definition = { name, scopes: options.scopes, requestsPerSecond: options.requestsPerSecond };
    const created = await withTarget(options, (target) => target.keys.create(definition), { create: true });
    printAnswer(options, created, ({ key }) => key);
    printNote(`Created key ${created.id}. It cannot be shown again. Every request to this database now needs a key.`);
  });

  const revoke = addCommand(keys, "revoke <id>", "End a key for good", [examples.revoke]);
  addTargetOptions(revoke).action(async (id: string, options: TargetOptions) => {
    const revoked = await withTarget(options, (target) => target.keys.revoke(id));
    printAnswer(options, revoked, () => `Revoked key ${revoked.id}.`);
  });
}
