import { closest, distance } from "fastest-levenshtein";
import type { ZodType, z } from "zod";
import { invalid, show } from "../base/errors.ts";
import { parseDuration } from "../base/time.ts";
import { claimSettings } from "../claims/settings.ts";
import { engineSettings } from "../engine/settings.ts";
import { entitySettings } from "../entities/settings.ts";
import { suggestion } from "../input/checks.ts";
import { checkIntegers } from "../input/json-integers.ts";
import { logSettings } from "../log/settings.ts";
import { rankingSettings } from "../ranking/settings.ts";
import { signalSettings } from "../signals/settings.ts";

/** Every setting of a database. A server adds its own to these. */
export const databaseSettings = {
  ...logSettings,
  ...engineSettings,
  ...signalSettings,
  ...entitySettings,
  ...rankingSettings,
  ...claimSettings,
};

type Shape = Record<string, ZodType>;

/** A database's settings, checked and with defaults. */
export type Settings = z.output<z.ZodObject<typeof databaseSettings>>;

/** Any of a database's settings. See docs/configuration.md. */
export type Options = z.input<z.ZodObject<typeof databaseSettings>>;

/** Where settings come from. Options beat the environment, which beats the file. */
export interface SettingSources {
  /** A value that is undefined counts as not given. */
  options?: object | undefined;
  env?: Readonly<Record<string, unknown>> | undefined;
  /** A JSON file's name, for messages, and its text. */
  file?: { name: string; text: string } | undefined;
}

const BYTE_UNITS: Record<string, number> = { KiB: 2 ** 10, MiB: 2 ** 20, GiB: 2 ** 30 };

/** The environment variable of a setting: `maxHot` is `EBBDB_MAX_HOT`. */
export function variableOf(name: string): string {
  return `EBBDB_${name.replace(/[A-Z]/g, "_$&").toUpperCase()}`;
}

/** What a text may stand for, most literal first. */
function readings(name: string, text: string): unknown[] {
  const size = /^(\d+(?:\.\d+)?) ?([KMG]iB)$/.exec(text);
  return [
    text,
    text.trim() !== "" && Number.isFinite(Number(text)) ? Number(text) : undefined,
    name.endsWith("Ms") ? parseDuration(text) : undefined,
    name.endsWith("Bytes") && size ? Math.round(Number(size[1]) * (BYTE_UNITS[size[2] ?? ""] ?? 0)) : undefined,
    { true: true, false: false, 1: true, 0: false }[text],
    text.split(",").map((item) => item.trim()),
  ].filter((reading) => reading !== undefined);
}

function check(field: string, name: string, schema: ZodType, value: unknown): unknown {
  const results = (typeof value === "string" ? readings(name, value) : [value]).map((one) => schema.safeParse(one));
  const accepted = results.find((result) => result.success);
  if (accepted) return accepted.data;
  const issues = results.flatMap((result) => result.error?.issues[0] ?? []);
  const issue = issues.find(({ code }) => code !== "invalid_type") ?? issues[0];
  const secret = /key|token|password|secret/i.test(name) && typeof value === "string";
  throw invalid(field, `${secret ? "the value" : show(value)} is not valid: ${issue?.message}`);
}

function readFile({ name, text }: { name: string; text: string }): object {
  let value: unknown;
  try {
    value = JSON.parse(text.replace(/^\uFEFF/, ""));
  } catch (error) {
    throw invalid(name, `is not JSON: ${(error as Error).message}`);
  }
  checkIntegers(name, text);
  if (typeof value === "object" && value !== null && !Array.isArray(value)) return value;
  throw invalid(name, `expected an object of settings, got ${show(value)}`);
}

function readEnvironment(names: string[], env: Readonly<Record<string, unknown>>): Map<string, [string, unknown]> {
  const known = new Map(names.map((name) => [variableOf(name), name]));
  const given = new Map<string, [string, unknown]>();
  for (const [variable, value] of Object.entries(env)) {
    // Kubernetes sets EBBDB_PORT to a URL for any service that is named ebbdb.
    if (!variable.startsWith("EBBDB_") || value === undefined || /^(tcp:\/\/.*)?$/.test(String(value))) continue;
    const name = known.get(variable);
    if (name !== undefined) given.set(name, [variable, value]);
    // Other programs and commands share the prefix, so only a near miss is taken for a mistake.
    else if (variable.length > 11 && distance(variable, closest(variable, [...known.keys()])) <= 2) {
      throw invalid(variable, `is not a setting${suggestion(variable, [...known.keys()])}`);
    }
  }
  return given;
}

/** Merges and checks the settings of a shape, such as `databaseSettings`. A bad one is refused under its own name. */
export function loadSettings<Known extends Shape>(shape: Known, sources: SettingSources): z.output<z.ZodObject<Known>> {
  const names = Object.keys(shape);
  const given = new Map<string, [field: string, value: unknown]>();
  const take = (values: object, prefix: string): void => {
    for (const [name, value] of Object.entries(values)) {
      if (!names.includes(name)) throw invalid(prefix + name, `is not a setting${suggestion(name, names)}`);
      if (value !== undefined) given.set(name, [prefix + name, value]);
    }
  };
  if (sources.file) take(readFile(sources.file), `${sources.file.name}: `);
  for (const [name, source] of readEnvironment(names, sources.env ?? {})) given.set(name, source);
  const options = sources.options ?? {};
  if (typeof options !== "object") throw invalid("options", `expected an object, got ${show(options)}`);
  take(options, "");
  const entries = Object.entries(shape).map(([name, schema]) => {
    const [field, value] = given.get(name) ?? [name, undefined];
    return [name, check(field, name, schema, value)];
  });
  return Object.freeze(Object.fromEntries(entries));
}

/** The settings of one shape, out of those of a wider one. */
export function pickSettings<Known extends Shape>(shape: Known, settings: object): z.output<z.ZodObject<Known>> {
  const picked = Object.entries(settings).filter(([name]) => Object.hasOwn(shape, name));
  return loadSettings(shape, { options: Object.fromEntries(picked) });
}
