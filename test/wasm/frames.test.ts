import { expect, test } from "bun:test";
import * as fc from "fast-check";
import * as peer from "hash-wasm";
import { concat, toHex, viewOf } from "../../src/base/bytes.ts";
import { loadCore } from "../../wasm/core.ts";
import { decodeFrames, encodeFrames, salvageFrames } from "../../wasm/frames.ts";

const core = await loadCore();
const place = { salt: Uint8Array.of(1, 2, 3, 4, 5, 6, 7, 8), offset: 2 ** 40 + 5 };
const seqno = 2 ** 33;
const word = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const anyRecords = fc
  .array(
    fc.record({
      stamp: fc.record({ physicalMs: fc.integer({ min: 0, max: 9e12 }), logical: word, node: word }),
      type: fc.integer({ min: 1, max: 255 }),
      body: fc.uint8Array({ maxLength: 3000, size: "large" }),
    }),
    { minLength: 1, maxLength: 6 },
  )
  .map((records) => records.map((record, index) => ({ ...record, seqno: seqno + index })));

test("a frame has the documented layout", async () => {
  const record = {
    seqno: 9,
    stamp: { physicalMs: 1766102400123, logical: 2, node: 3 },
    type: 7,
    body: Uint8Array.of(0xab),
  };
  const frame = encodeFrames(core, [record], { salt: place.salt, offset: 0x0201, durableOffset: 0x60 });
  const payload = frame.subarray(40);
  const physicalNs = new Uint8Array(BigUint64Array.of(1766102400123000000n).buffer);
  expect(toHex(payload)).toBe(
    ["0900000000000000", toHex(physicalNs), "0200000003000000", "6000000000000000", "0700ab"].join(""),
  );
  expect(viewOf(frame).getUint32(0, true)).toBe(35);
  expect(toHex(frame.subarray(8, 40))).toBe(await peer.blake3(payload));
  const covered = concat([place.salt, Uint8Array.of(1, 2, 0, 0, 0, 0, 0, 0), frame.subarray(0, 4), frame.subarray(8)]);
  expect(viewOf(frame).getUint32(4, true)).toBe(Number.parseInt(await peer.crc32(covered, 0x82f63b78), 16));
});

test("frames read back as written, and only in their own place", () => {
  fc.assert(
    fc.property(anyRecords, (records) => {
      const bytes = encodeFrames(core, records, place);
      const read = (changes) => decodeFrames(core, bytes, { ...place, seqno, ...changes });
      expect(read({})).toMatchObject({ frames: records, bytes: bytes.length, stop: "short" });
      expect(read({ offset: place.offset + 1 })).toMatchObject({ count: 0, stop: "invalid" });
      expect(read({ salt: new Uint8Array(8) })).toMatchObject({ count: 0, stop: "invalid" });
      expect(read({ seqno: seqno + 1 })).toMatchObject({ count: 0, stop: "out-of-sequence" });
      expect(read({ lastType: records[0].type - 1 })).toMatchObject({ count: 0, stop: "unknown-type" });
    }),
  );
});

test("after any damage, a scan stops at the first damaged frame and salvage finds exactly the others", () => {
  const damage = fc.array(fc.tuple(fc.nat(), fc.uint8Array({ minLength: 1, maxLength: 12 })), { maxLength: 3 });
  fc.assert(
    fc.property(anyRecords, damage, fc.nat(100), (records, patches, cut) => {
      const whole = encodeFrames(core, records, place);
      const bytes = whole.slice(0, Math.max(whole.length - cut, 1));
      for (const [at, patch] of patches)
        bytes.set(patch.subarray(0, bytes.length - (at % bytes.length)), at % bytes.length);
      let end = 0;
      const intact = records.filter(({ body }) => {
        const start = end;
        end += 74 + body.length;
        return Buffer.compare(whole.subarray(start, end), bytes.subarray(start, end)) === 0;
      });
      const prefix = intact.filter((record, index) => record === records[index]);
      expect(decodeFrames(core, bytes, { ...place, seqno }).frames).toMatchObject(prefix);
      expect(salvageFrames(core, bytes, place)).toMatchObject(intact);
    }),
    { numRuns: 1000 },
  );
});

test("noise with any claimed length yields no frame, no trap and no growth of memory", () => {
  core.scratch(10_000);
  const memoryBytes = core.bytes.length;
  const length = fc.oneof(word, fc.nat(300), fc.constantFrom(2 ** 32 - 40, 2 ** 25 + 34, 2 ** 25 + 35));
  fc.assert(
    fc.property(length, fc.uint8Array({ maxLength: 400, size: "max" }), (claimed, rest) => {
      const bytes = concat([new Uint8Array(Uint32Array.of(claimed).buffer), rest]);
      const scan = decodeFrames(core, bytes, { ...place, seqno });
      expect([scan.frames, salvageFrames(core, bytes, place)]).toEqual([[], []]);
      expect(scan.neededBytes).toBeLessThanOrEqual(2 ** 25 + 74);
    }),
    { numRuns: 2000 },
  );
  expect(core.bytes.length).toBe(memoryBytes);
});
