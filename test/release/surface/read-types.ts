// Asks the compiler what modules export, and gives the structure as plain data, however the source spells it.
//
// A type is a list of alternatives. Each is a primitive or a literal as TypeScript writes it, or `#label` for an entry
// of `objects`. Labels are only for people: nothing compares them. An entry has some of:
//
//   builtIn, of       a type of the standard library, such as Promise, and its arguments
//   fields, required  the type of each field, and the names of those that are not optional
//   index             the type under any other key
//   calls, news       signatures, as { params, returns }
//   isInstance        it is an instance of a class, which callers get and never build

import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { API, SymbolFlags, TypeFlags } from "typescript/async";

const COMPILER_OPTIONS = { strict: true, module: "nodenext", target: "esnext", types: [] };
/** How many arguments to look for in a rest parameter. */
const REST_ARGUMENTS = 4;

async function inTurn(items, read) {
  const results = [];
  for (const item of items) results.push(await read(item, results.length));
  return results;
}

const isBuiltIn = (symbol) =>
  symbol?.flags & SymbolFlags.Interface && symbol.declarations.some(({ path }) => /\/lib\.[\w.]+\.d\.ts$/.test(path));

class TypeReader {
  objects = {};
  #labels = new Map();
  #unread = new Map();
  #checker;

  constructor(checker) {
    this.#checker = checker;
  }

  /** The labels that have been given out, and have no entry yet. */
  get unread() {
    return [...this.#unread.keys()];
  }

  async read(label) {
    this.objects[label] = await this.#unread.get(label)();
    this.#unread.delete(label);
  }

  async module(symbol, name) {
    const checker = this.#checker;
    const types = {};
    for (const exported of await checker.getExportsOfModule(symbol)) {
      const target = exported.flags & SymbolFlags.Alias ? await checker.getAliasedSymbol(exported) : exported;
      if (!(target.flags & SymbolFlags.Type)) continue;
      types[exported.name] = await this.#type(await checker.getDeclaredTypeOfSymbol(target), exported.name);
    }
    return { values: await this.#type(await checker.getTypeOfSymbol(symbol), name), types };
  }

  async #type(type, place) {
    if (type.flags & TypeFlags.AnyOrUnknown) return ["unknown"];
    if (type.isUnionType()) return (await inTurn(await type.getTypes(), (one) => this.#type(one, place))).flat();
    if (type.flags & TypeFlags.InstantiableNonPrimitive) {
      const constraint = await this.#checker.getBaseConstraintOfType(type);
      return constraint ? this.#type(constraint, place) : ["unknown"];
    }
    if (!type.isObjectType() && !type.isIntersectionType()) return [await this.#checker.typeToString(type)];
    if (!this.#labels.has(type.id)) {
      const symbol = await type.getSymbol();
      const isNamed = symbol?.flags & (SymbolFlags.Interface | SymbolFlags.Class);
      const name = isBuiltIn(symbol) ? await this.#checker.typeToString(type) : isNamed ? symbol.name : place;
      let label = `#${name.slice(0, 60)}`;
      while (label in this.objects || this.#unread.has(label)) label += "'";
      this.#labels.set(type.id, label);
      this.#unread.set(label, () =>
        isBuiltIn(symbol) ? this.#builtIn(type, symbol.name, place) : this.#object(type, symbol, name),
      );
    }
    return [this.#labels.get(type.id)];
  }

  async #builtIn(type, name, place) {
    // A typed array's argument only says which kind of buffer is behind it.
    const hasArguments = type.isTypeReference() && !/\dArray$/.test(name);
    const typeArguments = hasArguments ? await this.#checker.getTypeArguments(type) : [];
    return { builtIn: name, of: await inTurn(typeArguments, (one) => this.#type(one, place)) };
  }

  async #object(type, symbol, place) {
    const signatures = (list) => inTurn(list, (signature) => this.#signature(signature, place));
    const news = await signatures(await type.getConstructSignatures());
    if (news.length > 0) return { news };
    const object = symbol?.flags & SymbolFlags.Class ? { isInstance: true } : {};
    const calls = await signatures(await type.getCallSignatures());
    if (calls.length > 0) object.calls = calls;
    const index = await type.getStringIndexType();
    if (index) object.index = await this.#type(index, `${place}[]`);
    for (const property of await type.getProperties()) {
      if (/^(__)?#/.test(property.name)) continue;
      const name = property.name.replace(/^__@(\w+)@\d+$/, "[Symbol.$1]");
      object.fields ??= {};
      object.fields[name] = await this.#type(await this.#checker.getTypeOfSymbol(property), `${place}.${name}`);
      if (!(property.flags & SymbolFlags.Optional)) object.required = [...(object.required ?? []), name];
    }
    return object;
  }

  async #signature(signature, place) {
    const count = signature.parameters.length + (signature.hasRestParameter ? REST_ARGUMENTS : 0);
    const params = await inTurn(Array(count), async (_, index) =>
      this.#type(await this.#checker.getParameterType(signature, index), `${place}(${index})`),
    );
    return { params, returns: await this.#type(await signature.getReturnType(), `${place}()`) };
  }
}

/**
 * Gives `{ modules, objects }` for these imports, as a strict program in `folder` sees them. Some types, such as a zod
 * schema's, unfold without end. So `choose` may say, from what has been read so far, which labels to read next.
 */
export async function readTypes(folder, imports, choose) {
  const [source, config] = [join(folder, "imports.mts"), join(folder, "imports.json")];
  writeFileSync(source, imports.map((name) => `export * as "${name}" from "${name}";\n`).join(""));
  writeFileSync(config, JSON.stringify({ compilerOptions: COMPILER_OPTIONS, files: [source] }));
  const api = new API({ cwd: folder });
  try {
    const [{ checker }] = (await api.createSnapshot({ openProjects: [config] })).getProjects();
    const reader = new TypeReader(checker);
    const modules = {};
    for (const alias of await checker.getExportsOfModule(await checker.getSymbolOfSourceFile(source))) {
      modules[alias.name] = await reader.module(await checker.getAliasedSymbol(alias), alias.name);
    }
    const types = { modules, objects: reader.objects };
    for (;;) {
      const labels = choose?.(types) ?? reader.unread;
      if (labels.length === 0) return types;
      for (const label of labels) await reader.read(label);
    }
  } finally {
    await api.close();
  }
}
