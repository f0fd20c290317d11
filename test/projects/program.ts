// The program of the typescript, bun and deno projects, which each get a copy. It uses every entry point.
import { createCache, createLock, createThrottle, memoize, memoryStore, type Store } from "oncely";
import { d1Store } from "oncely/cloudflare";
import { ipKey, rateLimited } from "oncely/http";
import { memcachedStore } from "oncely/memcached";
import { natsStore } from "oncely/nats";
import { instrument } from "oncely/otel";
import { postgresStore } from "oncely/postgres";
import { redisStore } from "oncely/redis";
import { sqliteStore } from "oncely/sqlite";
import { storeConformance } from "oncely/testing";
import { upstashStore } from "oncely/upstash";

function expect<T>(what: string, actual: T, expected: T): void {
  if (actual !== expected) throw new Error(`Expected ${what} to be ${expected}, got ${actual}`);
}

/** Never called. If the types were lost, and everything were `any`, these lines would not be errors. */
export function misuse(store: Store): void {
  // @ts-expect-error
  memoize((text: string) => text.length)(1);
  // @ts-expect-error
  createCache<number>(store, "counts").set("key", "one");
  // @ts-expect-error
  redisStore("redis://127.0.0.1");
  // @ts-expect-error
  rateLimited(createThrottle(store, "api"), () => new Response(), { key: (request) => request.headers });
}

async function main(): Promise<void> {
  for (const entry of [
    d1Store,
    instrument,
    ipKey,
    memcachedStore,
    natsStore,
    postgresStore,
    redisStore,
    sqliteStore,
    storeConformance,
    upstashStore,
  ]) {
    expect("the export of a subpath", typeof entry, "function");
  }

  let calls = 0;
  const double = memoize((value: number) => value * 2 + calls++);
  expect("the sum of two memoized calls", double(2) + double(2), 8);

  const store = memoryStore();
  const lock = createLock(store, "report");
  expect("isLocked() while it is held", await lock.run(() => lock.isLocked()), true);
  expect("isLocked() afterwards", await lock.isLocked(), false);

  const names = createCache<string>(store, "names", { ttl: "10m" });
  await names.fetch("42", () => "Ada");
  expect("the cached name", await names.fetch("42", () => "Grace"), "Ada");
}

main().then(() => console.log("done"));
