import { expect, test } from "bun:test";
import { Validator } from "@seriousme/openapi-schema-validator";
import { expectOk } from "./api.ts";

export function operationTests(api) {
  test("the server is alive and ready", async () => {
    expect(expectOk(await api.get("/healthz", {}, { key: null }))).toEqual({ status: "ok" });
    expect(expectOk(await api.get("/readyz", {}, { key: null }))).toEqual({ status: "ready" });
    expect((await api.call("HEAD", "/healthz")).status).toBe(200);
  });

  test("a standard validator accepts the OpenAPI document", async () => {
    const document = expectOk(await api.get("/openapi.json", {}, { key: null }));
    const names = Object.values(document.paths)
      .flatMap(Object.values)
      .map(({ operationId }) => operationId);
    expect(new Set(names).size).toBe(names.length);
    expect(await new Validator().validate(document)).toEqual({ valid: true });
  });

  test("metrics count requests by route, and never hold a caller's path", async () => {
    const count = async () => {
      const text = expectOk(await api.get("/metrics"));
      expect(text).not.toContain("private");
      return Number(
        /^ebbdb_http_requests_total\{method="GET",route="\/v1\/schema",status="200"\} (\d+)$/m.exec(text)[1],
      );
    };
    await api.get("/v1/schema");
    const before = await count();
    for (const path of ["/v1/schema", "/v1/schema", "/private", "/v1/entities/item/private"]) await api.get(path);
    expect(await count()).toBe(before + 2);
  });

  test("stats describe each shard", async () => {
    const { shards } = expectOk(await api.get("/v1/stats"));
    expect(shards[0]).toMatchObject({ shard: expect.any(Number), signals: { hotSlots: expect.any(Number) } });
  });
}
