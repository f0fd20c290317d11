// A loader that returns after its loadTimeout.
import { describe, expect, it } from "vitest";
import { TimeoutError } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { until } from "../fixtures/events.ts";
import { cachesOn, failing, heldLoader, holding, invalidations, isWrite, TAGGED } from "./fixtures/caches.ts";

describe.concurrent.each(backends)("on $name", (backend) => {
  /** Only the first cache is in a hurry. */
  async function timedOut() {
    const [here, there] = backend.fleet(2);
    const [[hasty], [other]] = [
      cachesOn([here], { loadTimeout: 50 }),
      cachesOn([there], { isTransient: ({ status }) => status !== 403 }),
    ];
    const timeOut = async (key: string) => {
      const held = heldLoader();
      await expect(hasty.fetch(key, held.load, TAGGED)).rejects.toThrow(TimeoutError);
      return held;
    };
    return { other, timeOut, held: await timeOut("k") };
  }

  it("a late value is stored, with its tags", async () => {
    const { other, held } = await timedOut();
    held.resolve("late");
    expect(await until(() => other.get("k"))).toBe("late");
    await other.deleteTags(["t"]);
    expect(await other.has("k")).toBe(false);
  });

  it("it is stored though later loads have timed out too, or are under way", async () => {
    const { other, timeOut, held } = await timedOut();
    await timeOut("k");
    const newest = heldLoader();
    const loading = other.fetch("k", newest.load, TAGGED);
    await newest.started;
    held.resolve("late");
    expect(await until(() => other.get("k"))).toBe("late");
    newest.resolve("newest");
    expect([await loading, await other.get("k")]).toEqual(["newest", "newest"]);
  });

  it("it loses to a deleted tag that a newer load has not seen", async () => {
    const [here, there] = backend.fleet(2);
    const slow = holding(there, "request", (call) => isWrite(call) && call.key === "tag:test:t");
    const [[hasty], [other]] = [cachesOn([here], { loadTimeout: 50 }), cachesOn([slow.store])];
    const held = heldLoader();
    await expect(hasty.fetch("k", held.load, TAGGED)).rejects.toThrow(TimeoutError);
    slow.arm();
    const newer = Promise.allSettled([other.fetch("k", failing, { ...TAGGED, ttl: "3d" })]);
    await slow.reached;
    await hasty.deleteTags(["t"]);
    slow.release();
    await newer;
    held.resolve("old");
    await until(async () => (await there.get("cache:test:k"))?.endsWith('"old"'));
    expect(await other.has("k")).toBe(false);
  });

  const writes = [
    ...invalidations,
    {
      name: "a final error",
      run: (cache) => Promise.allSettled([cache.fetch("k", () => Promise.reject({ status: 403 }))]),
    },
    { name: "a load", run: (cache) => cache.fetch("k", () => "loaded"), left: "loaded" },
    {
      name: "a delete and a failed load",
      run: (cache) =>
        cache
          .deleteTags(["t"])
          .then(() =>
            Promise.allSettled([cache.fetch("k", () => Promise.reject(new Error("Down")), TAGGED)]),
          ),
    },
  ];
  it.for(writes)("it loses to $name", async ({ run, left }) => {
    const { other, timeOut, held } = await timedOut();
    await run(other);
    const witness = await timeOut("witness");
    held.resolve("late");
    witness.resolve("late");
    await until(() => other.has("witness"));
    expect(await other.get("k")).toBe(left);
  });
});
