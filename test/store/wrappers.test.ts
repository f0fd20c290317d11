// A wrapper keeps the same records as its store, or is refused.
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
  createSemaphore,
  createSequence,
  createThrottle,
  memoryStore,
  type Store,
} from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { intercept } from "../fixtures/intercept.ts";
import { partialWrappers, wholeWrappers } from "./fixtures/wrappers.ts";

type Step = (store: Store) => Promise<unknown>;

const counterOn = (store: Store) => createCounter(store, "views", { delay: Infinity });

/** A write, and a look that gives `true` if it sees that. A scripted feature has other records on Redis. */
const FEATURES: Record<string, { write: Step; sees: Step; isScripted?: boolean }> = {
  counter: {
    write: (store) => counterOn(store).add("key", 5),
    sees: async (store) => (await counterOn(store).pending("key")) === 5,
    isScripted: true,
  },
  lock: {
    write: (store) => createLock(store, "lock").acquire({ ttl: "1h" }),
    sees: async (store) => !(await createLock(store, "lock").tryAcquire()),
    isScripted: true,
  },
  semaphore: {
    write: (store) => createSemaphore(store, "pool", { limit: 2 }).acquire({ ttl: "1h" }),
    sees: async (store) => (await createSemaphore(store, "pool", { limit: 2 }).count()) === 1,
    isScripted: true,
  },
  queue: {
    write: (store) => createBatchQueue(store, "mail").add(["a"]),
    sees: async (store) => (await createBatchQueue(store, "mail").peek()).length === 1,
    isScripted: true,
  },
  sequence: {
    write: (store) => createSequence(store, "invoices").next(),
    sees: async (store) => (await createSequence(store, "invoices").next()) === 2,
    isScripted: true,
  },
  once: {
    write: (store) => createOnce(store, "charges").run("key", () => true),
    sees: (store) => createOnce(store, "charges").run("key", () => false),
    isScripted: true,
  },
  job: {
    write: (store) => createJob(store, "report").run("key", () => {}),
    sees: async (store) => (await createJob(store, "report").status("key")).state === "done",
  },
  throttle: {
    write: (store) => createThrottle(store, "api", { period: "1h" }).take("key"),
    sees: async (store) => !(await createThrottle(store, "api", { period: "1h" }).take("key")).allowed,
    isScripted: true,
  },
  claims: {
    write: (store) => createClaims(store, "posts").claim("key", "alice"),
    sees: async (store) => (await createClaims(store, "posts").owner("key")) === "alice",
  },
  map: {
    write: (store) => createMap(store, "stock").set("key", true),
    sees: (store) => createMap(store, "stock").get("key"),
  },
  cache: {
    write: (store) => createCache(store, "rows").set("key", true),
    sees: (store) => createCache(store, "rows").get("key"),
  },
};

const refusal = {
  name: "UnsupportedError",
  message: expect.stringMatching(/leaves out native.*Pass native on/),
};

describe.concurrent.each(backends)("on $name", (backend) => {
  test.each(Object.entries({ ...wholeWrappers, ...partialWrappers }))(
    "%s splits nothing",
    async (name, wrap) => {
      const lacksScripts = !!backend.store().native && name in partialWrappers;
      const checks = Object.entries(FEATURES).map(async ([feature, { write, sees, isScripted }]) => {
        const [one, other] = [backend.fleet(2), backend.fleet(2)];
        const [reader, writer] = [wrap(one[1]), wrap(other[0])];
        await write(one[0]);
        if (lacksScripts && isScripted) await expect(sees(reader), feature).rejects.toMatchObject(refusal);
        else expect(await sees(reader), feature).toBe(true);

        // A job's status needs no script, but its run takes a lock.
        if (lacksScripts && (isScripted || feature === "job")) {
          await expect(write(writer), feature).rejects.toMatchObject(refusal);
          for await (const key of other[1].list("")) expect.fail(`${feature} wrote ${key}`);
        } else {
          await write(writer);
          expect(await sees(other[1]), feature).toBe(true);
        }
      });
      await Promise.all(checks);
    },
  );
});

test("a wrapper that awaits first is asked for one more key, once, and again if that fails", async () => {
  const probes: string[] = [];
  const store = intercept(partialWrappers["a wrapper written by hand"](memoryStore()), async (call, send) => {
    await undefined;
    if (call.key.startsWith("probe:") && probes.push(call.key) === 1) throw new Error("The store is down");
    return send();
  });
  const ids = createSequence(store, "ids");
  expect([await ids.next(), await ids.next(), await createLock(store, "key").run(() => 3)]).toEqual([
    1, 2, 3,
  ]);
  expect(probes).toHaveLength(2);
});
