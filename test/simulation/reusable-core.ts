// A new WebAssembly memory for each process makes the runtime collect garbage so often that little else gets done.
// So the real core is given exports for its globals, and one instance is put back as it started.

import { Core } from "../../wasm/core.ts";
import { CORE_BASE64 } from "../../wasm/core-bytes.ts";

const [GLOBAL_SECTION, EXPORT_SECTION, GLOBAL_EXPORT] = [6, 7, 3];
const MODULE_HEADER_BYTES = 8;
const MEMORY_PAGES = 256;

const leb128 = (value) => (value < 128 ? [value] : [(value & 127) | 128, ...leb128(value >> 7)]);

function readLeb128(bytes, at) {
  if (bytes[at] < 128) return [bytes[at], at + 1];
  const [rest, end] = readLeb128(bytes, at + 1);
  return [(bytes[at] & 127) | (rest << 7), end];
}

function exportGlobals(binary) {
  for (let at = MODULE_HEADER_BYTES, globals = 0; ; ) {
    const [size, start] = readLeb128(binary, at + 1);
    const [count, items] = readLeb128(binary, start);
    if (binary[at] === GLOBAL_SECTION) globals = count;
    if (binary[at] === EXPORT_SECTION) {
      const added = Array.from({ length: globals }, (_, index) => {
        const name = Buffer.from(`global ${index}`);
        return [name.length, ...name, GLOBAL_EXPORT, ...leb128(index)];
      });
      const body = [...leb128(count + globals), ...binary.subarray(items, start + size), ...added.flat()];
      const section = Buffer.from([EXPORT_SECTION, ...leb128(body.length), ...body]);
      return Buffer.concat([binary.subarray(0, at), section, binary.subarray(start + size)]);
    }
    at = start + size;
  }
}

const module = new WebAssembly.Module(exportGlobals(Buffer.from(CORE_BASE64, "base64")));
const { exports } = new WebAssembly.Instance(module, {});
const firstMemory = new Uint8Array(exports.memory.buffer.slice());
const globals = Object.values(exports).filter((value) => value instanceof WebAssembly.Global);
const firstValues = globals.map(({ value }) => value);
// Memory cannot shrink, so it starts large. Otherwise addresses would depend on the seeds that ran before.
exports.memory.grow(MEMORY_PAGES - firstMemory.length / 65_536);

/**
 * The core as new, after which the one before must not be used. `sliceEntries` and `blockBytes` make it work in tiny
 * slices and blocks, so that a few events span many of both.
 */
export function renewCore({ sliceEntries = Infinity, blockBytes = Infinity } = {}) {
  const { buffer } = exports.memory;
  if (buffer.byteLength > MEMORY_PAGES * 65_536) throw new Error("the core has outgrown the memory that it was given");
  new Uint8Array(buffer).set(firstMemory);
  for (const [index, value] of firstValues.entries()) {
    if (!Object.is(globals[index].value, value)) globals[index].value = value;
  }
  return new Core(
    Object.create(exports, {
      setBudget: { value: (entries) => exports.setBudget(Math.min(entries, sliceEntries)) },
      createWriter: { value: (bytes, filtered) => exports.createWriter(Math.min(bytes, blockBytes), filtered) },
    }),
  );
}
