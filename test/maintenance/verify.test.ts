import { expect, test } from "bun:test";
import { open } from "../../src/index.ts";
import { verify } from "../../src/maintenance/verify.ts";
import { newFolder } from "../support/folders.ts";
import { host, like, SMALL_SEGMENTS } from "./database-fixture.ts";

test("whichever opening of a file fails, verify gives the error and no verdict", async () => {
  using folder = newFolder();
  {
    await using db = await open(folder.path, SMALL_SEGMENTS);
    await like(db, 0, 3);
  }
  let opened = 0;
  const failingAt = (failing) => {
    opened = 0;
    const fault = Object.assign(new Error("EIO"), { code: "EIO" });
    const openFile = (path, mode) => (++opened === failing ? Promise.reject(fault) : host.files.open(path, mode));
    return verify({ ...host, files: { ...host.files, open: openFile } }, folder.path);
  };
  expect(await failingAt(0)).toMatchObject({ ok: true });
  expect(opened).toBeGreaterThan(2);
  for (let failing = opened; failing > 0; failing--) {
    await expect(failingAt(failing)).rejects.toMatchObject({ code: "unavailable" });
  }
});
