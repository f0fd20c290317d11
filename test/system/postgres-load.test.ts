// A pool of 2 that is 40 ms away carries 50 statements a second. bench/soak has the rates.
import { describe, expect, test } from "vitest";
import { postgresStore } from "../../adapters/postgres.ts";
import {
  createBatchQueue,
  createCache,
  createJob,
  createLock,
  createOnce,
  createThrottle,
} from "../../mod.ts";
import { openAs, untilTestEnds } from "../adapters/postgres/fixtures/clients.ts";
import { admin, apart, freshName } from "../adapters/postgres/fixtures/database.ts";
import { urls } from "../fixtures/backends.ts";
import { deferred, sleep, until } from "../fixtures/events.ts";
import { startProxy } from "../fixtures/proxy.ts";

/** postgres.js sends ahead, so distance does not hold it up. There each write takes the server 40 ms instead. */
async function slowStore(kind: string) {
  const [{ client }, table] = [await openAs(kind, urls.postgres, 2), freshName()];
  const store = postgresStore(client, { table, notifications: false });
  await store.get("key");
  await admin.query(`
    CREATE FUNCTION ${table}() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_sleep(0.04); RETURN NULL; END';
    CREATE TRIGGER slow AFTER INSERT OR UPDATE ON ${table} FOR EACH ROW EXECUTE FUNCTION ${table}()`);
  return store;
}

async function distantStore(kind: string) {
  if (kind.startsWith("postgres.js")) return slowStore(kind);
  await postgresStore(admin).get("key");
  const proxy = untilTestEnds(await startProxy(urls.postgres, 40));
  const { client } = await openAs(kind, proxy.url, 2);
  const store = postgresStore(client, { prefix: apart().prefix, notifications: false });
  await Promise.all([store.set("a", ""), store.set("b", "")]);
  return store;
}

/** Makes `rate` calls a second, whether or not the earlier ones have ended. */
async function flood(rate: number, seconds: number, call: (key: number) => Promise<unknown>) {
  const calls = [];
  for (let tick = 0; tick < seconds * 10; tick++) {
    for (let each = 0; each < rate / 10; each++) calls.push(Promise.allSettled([call(calls.length)]));
    await sleep(100);
  }
  return (await Promise.all(calls)).flat();
}

describe.each(["pg", "Neon's Pool", "postgres.js"])("through %s", (kind) => {
  test("no lease lapses behind new work", async () => {
    const store = await distantStore(kind);
    const [over, signals] = [deferred(), []];
    const work = (signal) => signals.push(signal) && over.promise;
    const running = [
      ...[1, 2, 3, 4, 5, 6].map((key) =>
        createOnce(store, "charges", { leaseTtl: "4s" }).run(key, ({ signal }) => work(signal)),
      ),
      createOnce({ ...store }, "wrapped", { leaseTtl: "4s" }).run("key", ({ signal }) => work(signal)),
      createLock(store, "lock", { ttl: "4s" }).run(({ signal }) => work(signal)),
      createJob(store, "report", { leaseTtl: "4s" }).run("key", ({ signal }) => work(signal)),
      createBatchQueue(store, "mail", { leaseTtl: "4s" }).run(["a"], (_, { signal }) => work(signal)),
    ];
    await until(() => signals.length === running.length);
    const [throttle, cache] = [createThrottle(store, "api"), createCache(store, "rows")];
    setTimeout(over.resolve, 7000);
    const [takes] = await Promise.all([
      flood(100, 8, (key) => throttle.take(key)),
      flood(30, 8, (key) => cache.get(key)),
      ...running,
    ]);
    expect(signals.filter(({ aborted }) => aborted)).toEqual([]);
    expect(takes.some(({ reason }) => /cannot keep up/.test(reason?.message))).toBe(true);
  });
});

test("a cache's deletes and loaded values go ahead of new work", async () => {
  const store = await distantStore("pg");
  const errors = [];
  const onEvent = (event) => event.type === "error" && errors.push(event);
  const [throttle, cache] = [createThrottle(store, "api"), createCache(store, "rows", { onEvent })];
  const [began, over] = [deferred(), deferred()];
  const fetching = cache.fetch("price", () => began.resolve() ?? over.promise, { tags: ["prices"] });
  await began.promise;
  const flooding = flood(300, 6, (key) => throttle.take(key));
  await sleep(1000);
  over.resolve(3);
  const deletes = await flood(10, 1, (key) => cache.delete(key));
  expect(deletes.filter(({ reason }) => reason)).toEqual([]);
  await Promise.all([flooding, fetching]);
  expect([errors, await cache.get("price")]).toEqual([[], 3]);
});

test.each(["pg", "postgres.js 3"])(
  "through %s, work that could not be recorded is refused before it starts",
  async (kind) => {
    const charges = createOnce(await distantStore(kind), "charges");
    const ran = new Set();
    const outcomes = await flood(80, 5, (key) => charges.run(key, () => ran.add(key).size));
    expect(outcomes.map(({ status }) => status === "fulfilled")).toEqual(
      outcomes.map((_, key) => ran.has(key)),
    );
    const refusals = outcomes.flatMap(({ reason }) => reason ?? []);
    expect(ran.size).toBeGreaterThan(0);
    const isUnsent = ({ message, outcomeUnknown }) => /cannot keep up/.test(message) && !outcomeUnknown;
    expect([refusals.length > 0, refusals.filter((error) => !isUnsent(error)).map(String)]).toEqual([
      true,
      [],
    ]);
  },
);
