import postgres from "postgres";
import { afterEach, expect, test, vi } from "vitest";
import { postgresStore } from "../../adapters/postgres.ts";

afterEach(() => vi.unstubAllGlobals());

test("Bun.SQL is refused where it answers before the commit, and postgres.js is not", () => {
  // Bun's client is that of postgres.js with a `flush`. Neither connects before its first query.
  const bunSql = () => Object.assign(postgres("postgres://127.0.0.1:1"), { flush() {} });
  const runtime = { version: "1.2.2" };
  vi.stubGlobal("Bun", runtime);
  expect(() => postgresStore(bunSql())).toThrow(/on Bun 1.2.2, Bun.SQL answers before.*Upgrade Bun/);
  expect(postgresStore(postgres("postgres://127.0.0.1:1")).name).toBe("Postgres");
  runtime.version = "1.2.3";
  expect(postgresStore(bunSql()).name).toBe("Postgres");
});
