// A store that fails for one request, or for writes alone, and then goes on.
import { describe, expect, it } from "vitest";
import { createCache, type Store, StoreError } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { until } from "../fixtures/events.ts";
import { impatient, intercept, type StoreCall } from "../fixtures/intercept.ts";
import { heldLoader, invalidations, isWrite, TAGGED, unused } from "./fixtures/caches.ts";
import { overLink } from "./fixtures/link.ts";

/** A store that fails the calls which `link.fails` picks. */
function flaky(store: Store) {
  const link = { fails: (_: StoreCall): boolean => false };
  const down = () => Promise.reject(new StoreError("Down"));
  return { link, store: intercept(store, (call, send) => (link.fails(call) ? down() : send())) };
}

/** A wrapper reads and swaps on every store. scripted.test.ts has these faults for a write that does neither. */
const swapping = (store: Store): Store => ({ ...store });

describe.concurrent.each(backends)("a cache on $name", (backend) => {
  it.for(invalidations)(
    "says that a $name may have landed, if it was resent and then cannot read",
    async ({ run }) => {
      let hasResent = false;
      const [here, there] = backend.fleet(2);
      await createCache(there, "test").set("k", "old", TAGGED);
      await createCache(there, "test").set("other", "old", { ttl: "1d", ...TAGGED });
      const store = intercept(swapping(here), async (call, send) => {
        if (hasResent && call.method === "get") throw new Error("ECONNRESET");
        if (!isWrite(call)) return send();
        await send();
        hasResent = true;
        return send();
      });
      await expect(run(createCache(impatient(store), "test"))).rejects.toMatchObject({
        outcomeUnknown: true,
      });
    },
  );

  it.for(invalidations)(
    "outlasts a blip in a $name, and another after its reply is lost",
    async ({ run, left }) => {
      const [here, there] = backend.fleet(2);
      const other = createCache(there, "test");
      await other.set("k", "old", TAGGED);
      const { link, store } = overLink(swapping(here));
      link.blip(4);
      link.losesReply = (call) => {
        if (isWrite(call)) link.blip(2);
        return isWrite(call);
      };
      await run(createCache(store, "test", { onEvent() {} }));
      expect(await other.get("k")).toBe(left);
    },
  );

  it("deletes the other keys when one of several fails, and that one later", async () => {
    const [here, there] = backend.fleet(2);
    const { link, store } = flaky(here);
    const other = createCache(there, "test");
    link.fails = ({ key }) => key.endsWith(":bad");
    const cache = createCache(impatient(store), "test", { onEvent() {} });
    await Promise.all([other.set("bad", 1), other.set("good", 1)]);
    await expect(cache.deleteMany(["bad", "good"])).rejects.toMatchObject({ outcomeUnknown: true });
    expect([await other.has("bad"), await other.has("good")]).toEqual([true, false]);
    link.fails = () => false;
    await until(async () => !(await other.has("bad")));
  });

  describe.for([
    ["read", ({ method, key }: StoreCall) => method === "get" && key.endsWith(":k")],
    ["lease", (call: StoreCall) => isWrite(call) && call.key.endsWith(":k")],
  ] as const)("whose load began after its %s failed", ([, fails]) => {
    it.for(invalidations)("loads again after another process's $name", async ({ run, left = "new" }) => {
      const [here, there] = backend.fleet(2);
      await createCache(there, "test").set("warm", 1, { ttl: "1d", ...TAGGED });
      const { link, store } = flaky({ ...here, subscribe: undefined });
      const cache = createCache(store, "test", { onEvent() {}, local: { ttl: "1m" } });
      const old = heldLoader();
      link.fails = fails;
      const first = cache.fetch("k", old.load, TAGGED);
      await old.started;
      link.fails = () => false;
      await run(createCache(there, "test"));
      expect(await cache.fetch("k", () => "new", TAGGED)).toBe(left);
      old.resolve("old");
      expect([await first, await cache.get("k")]).toEqual(["old", left]);
    });
  });

  it("shares a load while the store reads and does not write", async () => {
    const { link, store } = flaky(backend.store());
    link.fails = isWrite;
    const cache = createCache(store, "test", { onEvent() {} });
    const held = heldLoader();
    const first = cache.fetch("k", held.load);
    await held.started;
    const second = cache.fetch("k", unused);
    await until(() => cache.stats().misses === 2);
    held.resolve("value");
    expect(await Promise.all([first, second])).toEqual(["value", "value"]);
  });

  it("stores a load once the store is back, after it failed to", async () => {
    const [here, there] = backend.fleet(2);
    let [isDown, writesAfter] = [false, 0];
    const store = intercept(here, async (call, send) => {
      if (!isWrite(call)) return send();
      if (isDown) throw new StoreError("Down");
      return send().finally(() => writesAfter++);
    });
    await createCache(store, "test", { onEvent() {} }).fetch("k", () => {
      isDown = true;
      return "late";
    });
    [isDown, writesAfter] = [false, 0];
    await until(() => writesAfter > 0);
    const other = createCache(there, "test");
    expect(await other.fetch("k", unused)).toBe("late");
  });
});
