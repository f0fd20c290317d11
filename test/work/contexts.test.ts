// No timer or batch carries one caller's async context to another's work.
import { AsyncLocalStorage } from "node:async_hooks";
import { describe, expect, test } from "vitest";
import {
  createBatchQueue,
  createCache,
  createClaims,
  createCounter,
  createJob,
  createLock,
  createMap,
  createOnce,
  createSequence,
  createThrottle,
  memoize,
  memoryStore,
} from "../../mod.ts";
import { sleep, until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";

const context = new AsyncLocalStorage<string>();
const tenant = (): string => context.getStore() ?? "nobody";
const TENANTS = ["a", "b", "c"];

/** Its requests take a moment, so that calls queue behind each other. */
const slowStore = () => intercept(memoryStore(), (_, send) => sleep(2).then(send));

/** Calls `work` for each tenant: at once, or each while the one before is under way. */
function forEachTenant<T>(apart: number, work: (name: string) => Promise<T>): Promise<T[]> {
  return Promise.all(
    TENANTS.map(async (name, at) => {
      if (apart > 0) await sleep(at * apart);
      return context.run(name, () => work(name));
    }),
  );
}

test("a timed flush, its hooks and its retry run in nobody's context, and waitUntil in an adder's", async () => {
  const [seen, waitedIn] = [new Set<string>(), new Set<string>()];
  let [flushes, saved] = [0, 0];
  const views = context.run("creator", () =>
    createCounter(memoryStore(), "views", {
      delay: 5,
      flush() {
        seen.add(tenant());
        if (++flushes === 1) throw new Error("no database");
      },
      afterFlush: () => seen.add(tenant()) && saved++,
      onEvent: () => seen.add(tenant()),
      waitUntil: () => waitedIn.add(tenant()),
    }),
  );
  await forEachTenant(0, (name) => views.add(name));
  await until(() => saved === 3);
  expect([[...seen], waitedIn.has("nobody")]).toEqual([["nobody"], false]);
});

test("a memo's timer disposes of entries in nobody's context", async () => {
  const seen: string[] = [];
  const open = memoize((name: string) => name, { ttl: 5, dispose: () => seen.push(tenant()) });
  for (const name of TENANTS) context.run(name, open, name);
  await until(() => seen.length === 3);
  expect([seen, open.size]).toEqual([Array(3).fill("nobody"), 0]);
});

describe.concurrent.each([0, 1])("for calls that are %i ms apart", (apart) => {
  test("a map's callbacks run in their own caller's context", async () => {
    const saves = new Set<string>();
    const onSave = ({ value }) => void saves.add(`${value} in ${tenant()}`);
    const map = createMap(slowStore(), "map", { onSave });
    expect(await forEachTenant(apart, () => map.update("key", tenant))).toEqual(TENANTS);
    expect([...saves].sort()).toEqual(["a in a", "b in b", "c in c"]);
  });

  test("a sequence's init runs in the context of a caller whose handle it is", async () => {
    const store = slowStore();
    const inits: boolean[] = [];
    await forEachTenant(apart * 8, (name) => {
      const init = () => sleep(20).then(() => void inits.push(tenant() === name));
      return createSequence(store, "ids", { init }).current();
    });
    expect(new Set(inits)).toEqual(new Set([true]));
  });

  test("work that has waited for others runs in its own caller's context", async () => {
    const store = slowStore();
    const throttle = createThrottle(store, "api", { period: 5 });
    const claims = createClaims(store, "claims", { toOwner: tenant });
    const [cache, once] = [createCache(store, "cache"), createOnce(store, "once")];
    const seen = await forEachTenant(apart, (name) =>
      Promise.all([
        createLock(store, "lock").run(tenant),
        createSequence(store, "ids").run(tenant),
        createJob(store, "job", { lockTimeout: "30s" })
          .run("key", tenant)
          .then(({ value }) => value),
        createBatchQueue(store, name)
          .run(["item"], tenant)
          .then(({ value }) => value),
        once.run(name, tenant),
        throttle.wait("key").then(tenant),
        claims.claim("value", name).then(({ owner }) => owner),
        cache.fetch(name, tenant),
        cache
          .fetchMany([`${name}1`], ([id]) => new Map([[id, tenant()]]))
          .then((rows) => rows.get(`${name}1`)),
      ]),
    );
    expect(seen).toEqual(TENANTS.map((name) => Array(9).fill(name)));
  });
});
