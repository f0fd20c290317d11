// With a `waitUntil`, a fetch does not wait for its value to be stored.
import { describe, expect, it } from "vitest";
import type { CacheOptions } from "../../mod.ts";
import { type Backend, backends } from "../fixtures/backends.ts";
import { sleep } from "../fixtures/events.ts";
import { cachesOn, holding, invalidations, isWrite, observer, TAGGED, unused } from "./fixtures/caches.ts";

/** Two caches, and a loader after which the first one's write is held back. */
function slowToStore(backend: Backend, options?: CacheOptions) {
  const [here, there] = backend.fleet(2);
  const write = holding(here, "request", (call) => isWrite(call) && call.key === "cache:test:k");
  const load = (): string => {
    write.arm();
    return "loaded";
  };
  return { cache: cachesOn([write.store], options)[0], other: cachesOn([there])[0], write, load };
}

const isPending = (promise: Promise<unknown>) =>
  Promise.race([promise.then(() => false), sleep(100).then(() => true)]);

describe.concurrent.each(backends)("on $name", (backend) => {
  it.for(["the cache", "the call"])(
    "a waitUntil on %s gets the storing, and the caller its value",
    async (where) => {
      const { options, settled } = observer();
      const { cache, other, write, load } = slowToStore(backend, where === "the cache" ? options : {});
      expect(await cache.fetch("k", load, where === "the call" ? { waitUntil: options.waitUntil } : {})).toBe(
        "loaded",
      );
      await write.reached;
      expect([await other.has("k"), await isPending(settled())]).toEqual([false, true]);
      const later = Promise.all([cache.get("k"), cache.fetch("k", unused), other.fetch("k", unused)]);
      write.release();
      await settled();
      expect([await other.get("k"), ...(await later)]).toEqual(Array(4).fill("loaded"));
    },
  );

  it.for(invalidations)("a $name meanwhile still wins", async ({ run, left }) => {
    const { options, settled } = observer();
    const { cache, other, write, load } = slowToStore(backend, { ...options, local: { ttl: "1h" } });
    await cache.fetch("k", load, TAGGED);
    await write.reached;
    await run(cache);
    write.release();
    await settled();
    expect([await cache.get("k"), await other.get("k")]).toEqual([left, left]);
  });

  it.for([
    ["without one", {}, {}],
    ["that is forced", observer().options, { force: true }],
  ] as const)("a fetch %s waits", async ([, options, call]) => {
    const { cache, write, load } = slowToStore(backend, options);
    const fetching = cache.fetch("k", load, call);
    await write.reached;
    expect(await isPending(fetching)).toBe(true);
    write.release();
    expect(await fetching).toBe("loaded");
  });
});
