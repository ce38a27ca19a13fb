// JSON.parse reads every number as a double, so two IDs of 17 digits can become one. An integer is legal if it
// reads back as the same integer, which all that JSON.stringify writes does. A fraction is a measurement, and may round.

import { type EbbdbError, invalid } from "../base/errors.ts";

const [QUOTE, DOT, ZERO, NINE, BACKSLASH] = [34, 46, 48, 57, 92];
/** A double keeps any 15 digits, so only a number with more can change. */
const LEAST_DIGITS = 16;
const MAX_SHOWN_LENGTH = 60;
const MAX_PATH_LENGTH = 1000;
const NUMBER = /-?(\d+)(?:\.(\d+))?(?:e([+-]?\d+))?/iy;

function numberAt(text: string, start: number): RegExpExecArray | null {
  NUMBER.lastIndex = start;
  return NUMBER.exec(text);
}

/** The plain digits of a large, finite number, or undefined if it has a fraction. */
export function digitsOf(literal: string): string | undefined {
  const [, whole = "", fraction = "", exponent = 0] = numberAt(literal, 0) ?? [];
  const digits = whole + fraction;
  const point = whole.length + Number(exponent);
  if (/[1-9]/.test(digits.slice(point))) return undefined;
  return (literal.startsWith("-") ? "-" : "") + digits.slice(0, point).padEnd(point, "0").replace(/^0+/, "");
}

/** If a JSON number is an integer that would read back as another, its sign and digits. */
export function roundedInteger(literal: string): string | undefined {
  const value = Number(literal);
  // Whatever takes a number refuses an infinite one itself.
  if (!Number.isFinite(value) || Math.abs(value) <= Number.MAX_SAFE_INTEGER) return undefined;
  const readBack = String(value);
  if (literal === readBack) return undefined;
  const digits = digitsOf(literal);
  return digits === digitsOf(readBack) ? undefined : digits;
}

function isNumeric(text: string, index: number): boolean {
  const code = text.charCodeAt(index);
  return (code >= ZERO && code <= NINE) || code === DOT;
}

/** False if a text holds no rounded integer. It skips most characters, and so may take part of a string for one. */
export function mayRoundIntegers(text: string): boolean {
  for (let index = LEAST_DIGITS - 1; index < text.length; index += LEAST_DIGITS) {
    if (!isNumeric(text, index)) continue;
    let start = index;
    while (start > 0 && isNumeric(text, start - 1)) start--;
    while (index < text.length && isNumeric(text, index)) index++;
    if (index - start < LEAST_DIGITS || text.charCodeAt(start - 1) === QUOTE) continue;
    if (roundedInteger(numberAt(text, start)?.[0] ?? "0") !== undefined) return true;
  }
  return false;
}

function endOfString(text: string, start: number): number {
  let index = start + 1;
  while (index < text.length && text.charCodeAt(index) !== QUOTE) index += text.charCodeAt(index) === BACKSLASH ? 2 : 1;
  return index + 1;
}

/** `steps` holds an index for each array, and a quoted name for each object. */
function refusal(root: string, steps: readonly (number | string)[], literal: string): EbbdbError {
  const path = steps.map((step) => (typeof step === "number" ? `[${step}]` : `.${JSON.parse(step).slice(0, 80)}`));
  const field = (root + path.join("")).replace(/^\./, "").slice(0, MAX_PATH_LENGTH) || "request";
  const shown = literal.length > MAX_SHOWN_LENGTH ? `${literal.slice(0, MAX_SHOWN_LENGTH)}…` : literal;
  return invalid(field, `${shown} would be rounded to ${Number(literal)}; send it as text (a JSON string)`);
}

/**
 * Refuses the first integer in some valid JSON that parsing rounds, with its path under `root`.
 *
 * @example checkIntegers("filter", '{"creator": 113500000000000001}'); // throws for filter.creator
 */
export function checkIntegers(root: string, text: string): void {
  if (!mayRoundIntegers(text)) return;
  const steps: (number | string)[] = [];
  let lastString = '""';
  for (let index = 0; index < text.length; ) {
    const letter = text[index] as string;
    const last = steps.length - 1;
    let end = index + 1;
    if (letter === '"') {
      end = endOfString(text, index);
      lastString = text.slice(index, end);
    } else if (letter === "-" || isNumeric(text, index)) {
      const literal = numberAt(text, index)?.[0] ?? letter;
      if (literal.length >= LEAST_DIGITS && roundedInteger(literal) !== undefined) throw refusal(root, steps, literal);
      end = index + literal.length;
    } else if (letter === "[" || letter === "{") steps.push(letter === "[" ? 0 : '""');
    else if (letter === "]" || letter === "}") steps.pop();
    else if (letter === ":") steps[last] = lastString;
    else if (letter === "," && typeof steps[last] === "number") steps[last]++;
    index = end;
  }
}
