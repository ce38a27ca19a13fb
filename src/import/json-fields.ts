import { LRUCache } from "lru-cache";
import { invalid, show } from "../base/errors.ts";
import { isObject } from "../input/checks.ts";
import { checkIntegers, mayRoundIntegers, roundedInteger } from "../input/json-integers.ts";
import { matchName } from "./rows.ts";

type Fields = Record<string, unknown>;

/** Every runtime has it, but TypeScript does not declare it. */
const { rawJSON } = JSON as unknown as { rawJSON(literal: string): unknown };

function child(value: unknown, key: string): unknown {
  return typeof value === "object" && value !== null && Object.hasOwn(value, key) ? (value as Fields)[key] : undefined;
}

/** The paths of a row's fields, for a message. */
export function fieldPaths(row: Fields, depth = 3): string[] {
  return Object.entries(row).flatMap(([key, value]) =>
    isObject(value) && depth > 1 ? fieldPaths(value, depth - 1).map((path) => `${key}.${path}`) : [key],
  );
}

/** Finds one field in rows of JSON by a path such as `user.id` or `items[0].sku`, ignoring case and spacing. */
export class JsonField {
  /** Whether any row has had the field, even as null. */
  seen = false;
  readonly #name: string;
  readonly #steps: string[];
  /** Rows mostly share their keys, and matching loosely is slow. */
  readonly #matches = new LRUCache<string, string[]>({ maxSize: 1 << 20, sizeCalculation: (_, key) => key.length });

  constructor(name: string) {
    this.#name = name;
    this.#steps = name.replace(/\[(\d+)\]/g, ".$1").split(".");
  }

  /** The field's value, or undefined. */
  read(row: Fields): unknown {
    let value = child(row, this.#name);
    if (value === undefined && this.#steps.length > 1) value = this.#steps.reduce(child, row);
    if (value === undefined)
      value = this.#steps.reduce((parent: unknown, step) => this.#findLoosely(parent, step), row);
    if (value === undefined && this.#steps.length > 1) value = this.#findLoosely(row, this.#name);
    if (value !== undefined) this.seen = true;
    return value;
  }

  /**
   * Checks a value from `read` against the row's text. A large integer becomes its digits. One that is rounded
   * inside an array or an object is refused, since text in its place would change that value's shape.
   */
  exact(value: unknown, text: string): unknown {
    if (isLarge(value)) return this.read(parseLargeNumbers(text, keepDigits));
    if (typeof value === "object" && mayRoundIntegers(text)) {
      checkIntegers(this.#name, JSON.stringify(this.read(parseLargeNumbers(text, (literal) => rawJSON(literal)))));
    }
    return value;
  }

  #findLoosely(parent: unknown, step: string): unknown {
    if (!isObject(parent)) return child(parent, step);
    const keys = Object.keys(parent);
    const shape = JSON.stringify([step, keys]);
    let matches = this.#matches.get(shape);
    if (matches === undefined) {
      matches = matchName(step, keys).map((place) => keys[place] as string);
      this.#matches.set(shape, matches);
    }
    if (matches.length > 1) throw invalid(this.#name, `matches ${matches.map(show).join(" and ")}; spell it exactly`);
    return matches[0] === undefined ? undefined : parent[matches[0]];
  }
}

/** Parses a row, with `revive` in place of each number past the safe integers. Slower than `JSON.parse` alone. */
function parseLargeNumbers(text: string, revive: (literal: string, value: number) => unknown): Fields {
  return JSON.parse(text, (_key, value, context?: { source?: string }) =>
    isLarge(value) && context?.source !== undefined ? revive(context.source, value) : value,
  );
}

function isLarge(value: unknown): value is number {
  return typeof value === "number" && Math.abs(value) > Number.MAX_SAFE_INTEGER;
}

function keepDigits(literal: string, value: number): string | number {
  return /^-?\d+$/.test(literal) || !Number.isFinite(value) ? literal : (roundedInteger(literal) ?? value);
}
