// Finds what would break a program that was written against older types.
//
// The compiler's own test, assignability, does not serve: it lets an optional field vanish, and it refuses a new error
// code. What is a break depends on which way a value flows: "in" to the package, "out" of it, or "unknown".

import { readTypes } from "./read-types.ts";

const REVERSE = { in: "out", out: "in", unknown: "unknown" };
const ABSENT = ["undefined", "null"];

/** `string` for `"a"`, and so on. All objects are of one kind. */
function kindOf(alternative) {
  if (alternative.startsWith("#")) return "object";
  if (/^["`]/.test(alternative)) return "string";
  if (/^-?\d/.test(alternative)) return "number";
  return /^(true|false)$/.test(alternative) ? "boolean" : alternative;
}

const isObject = (alternative) => alternative.startsWith("#");
const at = (place, breaks) => breaks.map((text) => place + text);
const fewest = (attempts, none) => attempts.toSorted((left, right) => left.length - right.length)[0] ?? [none];

class Comparison {
  /** For each of the older objects, the ways in which it has been seen to flow. */
  flows = new Map();
  /** The newer objects that were needed, and have not been read yet. */
  unread = new Set();
  #results = new Map();
  #before;
  #after;

  constructor(before, after) {
    this.#before = before;
    this.#after = after;
  }

  types(before, after, flow) {
    if (after === undefined) return [" is gone"];
    if (flow === "out" && ["unknown", "void"].includes(before[0])) return [];
    if (flow === "in" && after.includes("unknown")) return [];
    const breaks = before.flatMap((alternative) => this.#alternative(alternative, after, flow));
    if (flow !== "out") return breaks;
    // A list of choices may grow, but a caller is not ready for another kind of value, or for a second sort of object.
    const kinds = before.map(kindOf);
    const added = after.filter((alternative) => !kinds.includes(kindOf(alternative)));
    const [only, ...others] = before.filter(isObject);
    const rivals = only && others.length === 0 ? after.filter(isObject) : [];
    return [
      ...breaks,
      ...added.map((alternative) => ` may now be ${kindOf(alternative)}`),
      ...rivals.flatMap((rival) => this.#objects(only, rival, flow).filter((text) => !breaks.includes(text))),
    ];
  }

  #alternative(before, after, flow) {
    const gone = ` is no longer ${before.replace(/^#/, "")}`;
    if (isObject(before)) {
      const attempts = after.filter(isObject).map((other) => this.#objects(before, other, flow));
      return fewest(attempts, gone);
    }
    const isKept =
      after.includes(before) ||
      (flow !== "out" && after.includes(kindOf(before))) ||
      (flow !== "in" && (ABSENT.includes(before) || after.some((other) => kindOf(other) === before)));
    return isKept ? [] : [gone];
  }

  #objects(beforeLabel, afterLabel, givenFlow) {
    const [before, after] = [this.#before[beforeLabel], this.#after[afterLabel]];
    if (after === undefined) {
      this.unread.add(afterLabel);
      return [];
    }
    const flow = before.isInstance ? "out" : givenFlow;
    const key = JSON.stringify([beforeLabel, afterLabel, flow]);
    if (!this.#results.has(key)) {
      // A type that contains itself meets this entry, and ends there.
      this.#results.set(key, []);
      this.#results.set(key, before.builtIn ? this.#builtIns(before, after, flow) : this.#members(before, after, flow));
      if (!before.builtIn) this.flows.set(beforeLabel, new Set(this.flows.get(beforeLabel)).add(flow));
    }
    return this.#results.get(key);
  }

  #builtIns(before, after, flow) {
    const change = `${before.builtIn} to ${after.builtIn}`;
    const isKept =
      before.builtIn === after.builtIn ||
      (change === "Array to ReadonlyArray" && flow !== "out") ||
      (change === "ReadonlyArray to Array" && flow !== "in");
    if (!isKept) return [` is no longer ${before.builtIn}`];
    const place = before.builtIn.includes("Array") ? "[]" : "";
    return before.of.flatMap((type, index) => at(place, this.types(type, after.of[index], flow)));
  }

  #members(before, after, flow) {
    if (after.builtIn) return [` is now ${after.builtIn}`];
    const fields = Object.entries(before.fields ?? {});
    const demanded = flow === "in" ? (after.required ?? []).filter((name) => !before.required?.includes(name)) : [];
    const signatures = ["calls", "news"].flatMap((sort) =>
      (before[sort] ?? []).flatMap((signature) => {
        const attempts = (after[sort] ?? []).map((other) => this.#signatures(signature, other, flow));
        return fewest(attempts, " can no longer be called");
      }),
    );
    return [
      ...fields.flatMap(([name, type]) => at(`.${name}`, this.types(type, after.fields?.[name], flow))),
      ...demanded.map((name) => `.${name} is now required`),
      ...(before.index ? at("[key]", this.types(before.index, after.index, flow)) : []),
      ...signatures,
    ];
  }

  #signatures(before, after, flow) {
    const isOptional = (type) => type.includes("undefined") || type.includes("unknown");
    const needsMore = flow === "out" && !after.params.slice(before.params.length).every(isOptional);
    return [
      ...before.params.flatMap((type, index) => at(`(${index})`, this.types(type, after.params[index], REVERSE[flow]))),
      ...(needsMore ? [" needs another argument"] : []),
      ...at("()", this.types(before.returns, after.returns, flow)),
    ];
  }
}

function compare(before, after) {
  const comparison = new Comparison(before.objects, after.objects);
  const modules = Object.entries(before.modules);
  // Values come first, because their signatures show which way each named type flows.
  const ofValues = modules.flatMap(([name, { values }]) =>
    at(name, comparison.types(values, after.modules[name]?.values, "out")),
  );
  const ofTypes = modules.flatMap(([module, { types }]) =>
    Object.entries(types).flatMap(([name, type]) => {
      const flows = type.flatMap((alternative) => [...(comparison.flows.get(alternative) ?? [])]);
      return (flows.length > 0 ? flows : ["unknown"]).flatMap((flow) =>
        at(`${module} type ${name}`, comparison.types(type, after.modules[module]?.types[name], flow)),
      );
    }),
  );
  return { breaks: [...new Set([...ofValues, ...ofTypes])], unread: [...comparison.unread] };
}

/**
 * Reads the same modules as they are in `folder`, only as far as the older types reach. Gives a line for each break,
 * such as `ebbdb.open().top(0).limit is gone`. Additions give none.
 */
export async function breaksSince(before, folder) {
  const after = await readTypes(folder, Object.keys(before.modules), (soFar) => compare(before, soFar).unread);
  return compare(before, after).breaks;
}
