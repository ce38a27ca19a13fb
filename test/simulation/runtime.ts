// The two things that the engine takes from the runtime and not from its parts: random values, and Ed25519, whose
// answers come from other threads at moments that no seed fixes.

import { toHex } from "../../src/base/bytes.ts";
import { seededRandom } from "../support/seeded-random.ts";

function replace(target, functions) {
  for (const [name, value] of Object.entries(functions)) {
    Object.defineProperty(target, name, { value, configurable: true });
  }
  return () => {
    for (const name of Object.keys(functions)) delete target[name];
  };
}

/** Until it is disposed, random values follow the seed, and a signature is valid if it is among `signatures`. */
export function seedRuntime(seed, signatures) {
  const random = seededRandom(~seed);
  const restorers = [
    replace(crypto, {
      getRandomValues(array) {
        new Uint8Array(array.buffer, array.byteOffset, array.byteLength).set(random.bytes(array.byteLength));
        return array;
      },
      randomUUID: () => toHex(random.bytes(16)).replace(/(.{8})(.{4})(.{4})(.{4})/, "$1-$2-$3-$4-"),
    }),
    replace(crypto.subtle, {
      importKey: async () => ({}),
      verify: async (_algorithm, _key, signature) => signatures.has(toHex(signature)),
    }),
  ];
  return {
    [Symbol.dispose]() {
      for (const restore of restorers) restore();
    },
  };
}
