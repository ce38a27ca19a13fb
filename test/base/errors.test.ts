import { expect, test } from "bun:test";
import { ERROR_STATUS } from "../../src/base/errors.ts";

// The pins in test/release/ hold the status of each error that a request can cause. These need a fault.
test("the errors of a failing server keep their version 1 status", () => {
  expect(ERROR_STATUS).toMatchObject({
    corrupt: 500,
    unsupported_format: 500,
    unsupported_runtime: 500,
    internal: 500,
    locked: 503,
    unavailable: 503,
    disk_full: 507,
  });
});
