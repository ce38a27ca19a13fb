// The exports of core.wasm. The module imports nothing, and every pointer is an offset into its one memory.

export * from "./columns/index";
export { decodeEntityKey, encodeEntityKey, encodeKey } from "./keys";
export * from "./log/index";
export { allocate, free } from "./memory";
export * from "./runs/index";
export * from "./signals/index";
export { results } from "./status";
export * from "./table";
