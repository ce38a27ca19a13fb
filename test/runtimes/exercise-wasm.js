/** Uses every part of `ebbdb/wasm`, on whichever runtime this is. */
export function exercise(core) {
  const table = core.decayTable("1h");
  table.addMany(["é", 7, "7"], { weight: [8, 1, 2], time: [0, 3_600_000, 3_600_000] });
  const top = table.top({ at: 7_200_000 });
  table.free();
  const { frames } = core.decodeFrames(core.encodeFrames([{ body: "one" }, { body: "two" }]));
  return {
    blake3: [...core.blake3("").subarray(0, 4)],
    crc32c: core.crc32c("123456789"),
    key: [...core.entityKey("a")],
    frames: frames.map(({ body }) => new TextDecoder().decode(body)),
    top,
  };
}

/** What that must give. The two checksums are the published ones. */
export const EXPECTED = {
  blake3: [0xaf, 0x13, 0x49, 0xb9],
  crc32c: 0xe3069283,
  key: [0x80, 0x62],
  frames: ["one", "two"],
  top: [
    { entity: "é", value: 2 },
    { entity: "7", value: 1.5 },
  ],
};
