import { createBLAKE3, createCRC32, type IHasher } from "hash-wasm";
import { type Core, loadCore } from "../wasm/core.ts";
import { blake3, crc32c } from "../wasm/hashes.ts";
import { alternate, type Benchmark, microsPerCall, type Result } from "./harness.ts";

const CASTAGNOLI = 0x82f63b78;
/** The middle size is that of a typical log record. */
const SIZES = { "64 B": 64, "8 KiB": 8192, "1 MiB": 1024 * 1024 };

/** The core's hashes beside hash-wasm's, with its hashers made once and reused. Both sides copy their input in. */
export const run: Benchmark = async ({ quick, runs }) => {
  const core = await loadCore();
  const hashes: [string, (core: Core, bytes: Uint8Array) => unknown, IHasher][] = [
    ["BLAKE3", blake3, await createBLAKE3()],
    ["CRC32C", crc32c, await createCRC32(CASTAGNOLI)],
  ];
  const durationMs = quick ? 20 : 300;
  const results: Result[] = [];
  for (const [name, hash, peer] of hashes) {
    for (const [label, size] of Object.entries(SIZES)) {
      const input = Uint8Array.from({ length: size }, () => Math.random() * 256);
      const megabytesPerSecond = async (call: () => unknown): Promise<number> =>
        size / (await microsPerCall(durationMs, call));
      const samples = await alternate(runs, {
        ours: () => megabytesPerSecond(() => hash(core, input)),
        peer: () => megabytesPerSecond(() => peer.init().update(input).digest("binary")),
      });
      const target = name === "BLAKE3" && label === "1 MiB" ? 1.5 : 1;
      const peers = [{ name: "hash-wasm", samples: samples.peer, target }];
      results.push({ workload: `${name}, ${label}`, unit: "MB/s", better: "higher", samples: samples.ours, peers });
    }
  }
  return results;
};
