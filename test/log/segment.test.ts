import { expect, test } from "bun:test";
import * as fc from "fast-check";
import { concat, toHex, viewOf } from "../../src/base/bytes.ts";
import { EbbdbError } from "../../src/base/errors.ts";
import { decodeHeader, encodeHeader } from "../../src/log/segment.ts";
import { crc32c } from "../../wasm/hashes.ts";
import { appendEach, contentsOf, core, numbered, simulatedMachine } from "./journal-fixture.ts";

const bytesOf = (length) => fc.uint8Array({ minLength: length, maxLength: length });
const anyHeader = fc.record({
  databaseId: bytesOf(16).map(toHex),
  baseOffset: fc.maxSafeNat(),
  firstSeqno: fc.maxSafeNat().map((seqno) => seqno || 1),
  salt: bytesOf(8),
  previousSalt: bytesOf(8),
  stamp: fc.record({ physicalMs: fc.maxSafeNat(), logical: fc.nat(), node: fc.constant(0) }),
});

test("a header reads back as written", () => {
  fc.assert(
    fc.property(
      anyHeader,
      (header) => void expect(decodeHeader(core, encodeHeader(core, header), "f")).toEqual(header),
    ),
  );
});

test("a header of any bytes, even with a matching checksum, gives usable numbers or a typed error", () => {
  fc.assert(
    fc.property(anyHeader, fc.nat(84), bytesOf(8), fc.boolean(), fc.nat(400), (header, at, patch, mend, length) => {
      const bytes = encodeHeader(core, header);
      bytes.set(patch, at);
      if (mend) viewOf(bytes).setUint32(92, crc32c(core, bytes.subarray(0, 92)), true);
      let decoded = null;
      try {
        decoded = decodeHeader(core, bytes.subarray(0, length), "f");
      } catch (error) {
        return error instanceof EbbdbError && ["corrupt", "unsupported_format"].includes(error.code);
      }
      return Number.isSafeInteger(decoded.baseOffset) && Number.isSafeInteger(decoded.firstSeqno);
    }),
    { numRuns: 2000 },
  );
});

test("whatever is done to a closed log's files, it opens with every record or gives a typed error", async () => {
  const original = simulatedMachine({ segmentSizeBytes: 4096 });
  const log = await original.open();
  await appendEach(log, numbered(25, 400));
  await log.saveCursor("reader", 3);
  await log.close();
  const files = Object.entries(original.disk.snapshot());
  const edit = fc.tuple(fc.nat(files.length - 1), fc.nat(4200), fc.nat(700), fc.uint8Array({ maxLength: 40 }));
  await fc.assert(
    fc.asyncProperty(edit, async ([victim, at, removed, inserted]) => {
      const { disk, open } = simulatedMachine({ segmentSizeBytes: 4096 });
      for (const [index, [path, bytes]] of files.entries()) {
        disk.set(
          path,
          index === victim ? concat([bytes.subarray(0, at), inserted, bytes.subarray(at + removed)]) : bytes,
        );
      }
      const outcome = await open({ minSeqno: 25 })
        .then(contentsOf)
        .catch((error) => error.code);
      expect([numbered(25, 400), "corrupt"]).toContainEqual(outcome);
    }),
    { numRuns: 500 },
  );
});
