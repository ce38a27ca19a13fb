import { instantiate } from "@assemblyscript/loader";
import { fromBase64 } from "../src/base/bytes.ts";
import { CORE_BASE64 } from "./core-bytes.ts";

interface MemoryExports {
  memory: WebAssembly.Memory;
  allocate(bytes: number): number;
  free(pointer: number): void;
}

/** One instance of the core and its memory. */
export class Core {
  /** The raw exports. Each wrapper declares the ones that it calls. */
  readonly exports: MemoryExports;
  #bytes: Uint8Array<ArrayBuffer>;
  #view: DataView;
  #doubles: Float64Array;
  #scratch = 0;
  #scratchBytes = 0;

  constructor(exports: unknown) {
    this.exports = exports as MemoryExports;
    const { buffer } = this.exports.memory;
    this.#bytes = new Uint8Array(buffer);
    this.#view = new DataView(buffer);
    this.#doubles = new Float64Array(buffer);
  }

  /** All of memory. A view dies when memory grows, so take it again after any call that may allocate. */
  get bytes(): Uint8Array<ArrayBuffer> {
    if (this.#bytes.length === 0) this.#renewViews();
    return this.#bytes;
  }

  /** All of memory, as `bytes` is. */
  get view(): DataView {
    if (this.#bytes.length === 0) this.#renewViews();
    return this.#view;
  }

  /** All of memory, as `bytes` is. */
  get doubles(): Float64Array {
    if (this.#bytes.length === 0) this.#renewViews();
    return this.#doubles;
  }

  /** Reserves bytes on a 16-byte boundary. */
  allocate(bytes: number): number {
    // WASM hands a pointer past 2 GiB over as a negative number.
    return this.exports.allocate(bytes) >>> 0;
  }

  /** Gives back what `allocate` reserved. */
  free(pointer: number): void {
    this.exports.free(pointer);
  }

  /** The address of at least `bytes` of working space, which the next caller of `scratch` takes over. */
  scratch(bytes: number): number {
    if (bytes > this.#scratchBytes) {
      this.free(this.#scratch);
      this.#scratchBytes = Math.max(bytes + (bytes >> 2), 65_536);
      this.#scratch = this.allocate(this.#scratchBytes);
    }
    return this.#scratch;
  }

  #renewViews(): void {
    const { buffer } = this.exports.memory;
    this.#bytes = new Uint8Array(buffer);
    this.#view = new DataView(buffer);
    this.#doubles = new Float64Array(buffer);
  }
}

let bundled: Promise<WebAssembly.Module> | undefined;

/** Makes an instance of the core. Pass the compiled `core.wasm` where the runtime compiles none, as workerd. */
export async function loadCore(module?: WebAssembly.Module): Promise<Core> {
  if (module === undefined) {
    bundled ??= WebAssembly.compile(fromBase64(CORE_BASE64));
    return loadCore(await bundled);
  }
  const { instance } = await instantiate(module, {});
  return new Core(instance.exports);
}
