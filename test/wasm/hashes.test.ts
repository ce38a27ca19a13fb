import { expect, test } from "bun:test";
import * as fc from "fast-check";
import * as peer from "hash-wasm";
import { fromHex, toHex, utf8 } from "../../src/base/bytes.ts";
import { loadCore } from "../../wasm/core.ts";
import { Blake3Hasher, blake3, crc32c, shardOf } from "../../wasm/hashes.ts";
import { seededRandom } from "../support/seeded-random.ts";
import { sharedPath, testWithSharedData } from "../support/shared-data.ts";

const core = await loadCore();
const vectors = (name) => Bun.file(sharedPath(`vectors/${name}.json`)).json();
const noise = seededRandom(1).bytes(1_200_000);
const bytesOf = (length, byteAt) => Uint8Array.from({ length }, (_, index) => byteAt(index));
const blake3Input = (length) => bytesOf(length, (index) => index % 251);
const peerCrc = async (bytes) => Number.parseInt(await peer.crc32(bytes, 0x82f63b78), 16);

/** Every length near a block, chunk, group, piece or span boundary. */
const edges = [0, 64, 1024, 1696, 2048, 3072, 4096, 5120, 7168, 9216, 16_384, 18_080, 65_536, 131_072, 196_608, 1 << 20]
  .flatMap((edge) => [-17, -1, 0, 1, 15, 16, 63, 64, 65].map((step) => edge + step))
  .filter((length) => length >= 0);

// From test_vectors.json in the BLAKE3 team's reference implementation. An input is the bytes 0 to 250, repeated.
test.each([
  [0, "af1349b9f5f9a1a6a0404dea36dcc9499bcb25c9adc112b7cc9a93cae41f3262"],
  [1, "2d3adedff11b61f14c886e35afa036736dcd87a74d27b5c1510225d0f592e213"],
  [1024, "42214739f095a406f3fc83deb889744ac00df831c10daa55189b5d121c855af7"],
  [1025, "d00278ae47eb27b34faecf67b4fe263f82d5412916c1ffd97c8cb7fb814b8444"],
  [8193, "bab6c09cb8ce8cf459261398d2e7aef35700bf488116ceb94a36d0f5f1b7bc3b"],
  [102_400, "bc3e3d41a1146b069abffad3c0d44860cf664390afce4d9661f7902e7943e085"],
])("BLAKE3 of %d bytes is the published value", (length, hash) => {
  expect(toHex(blake3(core, blake3Input(length)))).toBe(hash);
});

// From RFC 3720, appendix B.4. Each input has 32 bytes.
test.each([
  ["zeros", () => 0, 0x8a9136aa],
  ["ones", () => 0xff, 0x62a8ab43],
  ["rising bytes", (index) => index, 0x46dd794e],
  ["falling bytes", (index) => 31 - index, 0x113fdb5c],
])("CRC32C of %s is the published value", (_, byteAt, crc) => {
  expect(crc32c(core, bytesOf(32, byteAt))).toBe(crc);
});

testWithSharedData("BLAKE3 matches all the published vectors", async () => {
  for (const { input_len, hash } of (await vectors("blake3_test_vectors")).cases) {
    expect(toHex(blake3(core, blake3Input(input_len)))).toBe(hash.slice(0, 64));
  }
});

testWithSharedData("CRC32C matches all the vectors of RFC 3720", async () => {
  for (const vector of await vectors("crc32c_rfc3720")) {
    expect(crc32c(core, fromHex(vector.inputHex))).toBe(Number(vector.crc32c));
  }
});

testWithSharedData("the jump hash matches the published values", async () => {
  for (const { key, buckets, expected } of await vectors("jump_hash")) {
    expect(core.exports.jumpHash(BigInt(key), buckets)).toBe(expected);
  }
});

test("both hashes match hash-wasm at every boundary and for every count of chunks", async () => {
  for (const length of [...edges, ...Array.from({ length: 140 }, (_, chunks) => chunks * 1024 + 500)]) {
    const input = noise.subarray(length % 7, (length % 7) + length);
    expect([length, toHex(blake3(core, input))]).toEqual([length, await peer.blake3(input)]);
    expect([length, crc32c(core, input)]).toEqual([length, await peerCrc(input)]);
  }
});

test("the raw exports hash a long input in one call", async () => {
  const input = core.allocate(noise.length + 32);
  core.bytes.set(noise, input + 32);
  for (const length of [65_537, 131_072, 700_001, noise.length]) {
    core.exports.blake3(input + 32, length, input);
    expect(toHex(core.bytes.subarray(input, input + 32))).toBe(await peer.blake3(noise.subarray(0, length)));
    expect(core.exports.crc32c(input + 32, length, 0) >>> 0).toBe(await peerCrc(noise.subarray(0, length)));
  }
  core.free(input);
});

test("input in any pieces hashes as the whole does, with other calls in between", async () => {
  const size = fc.oneof(fc.nat(200), fc.nat(150_000), fc.constant(65_536));
  await fc.assert(
    fc.asyncProperty(fc.array(size, { maxLength: 7 }), async (sizes) => {
      const hasher = new Blake3Hasher(core);
      let crc = 0;
      let end = 0;
      for (const bytes of sizes) {
        const piece = noise.subarray(end, end + bytes);
        end += bytes;
        hasher.update(piece).digest();
        crc = crc32c(core, piece, crc);
      }
      expect(toHex(hasher.digest())).toBe(await peer.blake3(noise.subarray(0, end)));
      expect(crc).toBe(await peerCrc(noise.subarray(0, end)));
    }),
  );
});

test("a shard is the jump hash of the first 8 bytes of the text's BLAKE3", async () => {
  await fc.assert(
    fc.asyncProperty(fc.string({ unit: "grapheme" }), fc.integer({ min: 1, max: 5000 }), async (text, shards) => {
      const key = new DataView(fromHex(await peer.blake3(utf8(text))).buffer).getBigUint64(0, true);
      expect(shardOf(core, text, shards)).toBe(core.exports.jumpHash(key, shards));
    }),
  );
  expect(() => shardOf(core, "a", 0)).toThrow("shards: expected a whole number");
});
