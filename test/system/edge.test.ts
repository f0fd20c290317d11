import { once } from "node:events";
import { get } from "node:http";
import { afterAll, describe, expect, inject, test } from "vitest";
import { sleep, until } from "../fixtures/events.ts";
import { startWorker, type WorkerOptions } from "../runtimes/workerd.ts";

const setUps: WorkerOptions[] = [
  { build: "newest", hasNodeCompat: false },
  { build: "newest", hasNodeCompat: true },
  { build: "bundled", hasNodeCompat: false },
  { build: "bundled", hasNodeCompat: true },
];
const workers = [];
for (const options of setUps) {
  const bindings = { UPSTASH: inject("urls").upstash };
  workers.push({
    ...options,
    ...(await startWorker(new URL("./fixtures/edge/worker.ts", import.meta.url), { ...options, bindings })),
  });
}
afterAll(() => Promise.all(workers.map((worker) => worker.stop())));

describe.concurrent.each(workers)(
  "in the $build workerd, with Node compatibility $hasNodeCompat",
  ({ url, hasNodeCompat }) => {
    const at = (route: string, query = {}) => new URL(`/${route}?${new URLSearchParams(query)}`, url);
    const ask = async (route: string, query = {}) => (await fetch(at(route, query))).json();
    const features = [
      "memoize",
      "lazy",
      "getOrCompute",
      "cache on memory",
      "cache on Upstash",
      "lock holder",
      "lock queue on memory",
      "lock queue on Upstash",
      "once holder",
      "throttle line",
      "write batch",
    ];
    if (hasNodeCompat) features.push("share lock");

    describe.each(features)("%s", (feature) => {
      test.each(["ends", "is cancelled", "has gone"])(
        "serves other requests when the one that began it %s",
        async (way) => {
          const key = `${feature} ${way}${/Upstash|once/.test(feature) ? crypto.randomUUID() : ""}`;
          const joiners = { ends: 2, "is cancelled": 1000, "has gone": 0 }[way];
          const first = get(at("start", { feature, key, joiners }), { agent: false }).on("error", () => {});
          await (way === "has gone" ? once(first, "response") : until(() => ask("started", { key })));

          const others = Promise.all([1, 2].map(() => ask("join", { feature, key })));
          await until(async () => (await ask("joined", { key })) === 2);
          // workerd notices a reset connection, but not one that is only half closed.
          if (way === "is cancelled") first.socket.resetAndDestroy();
          expect(await others).toEqual(["done", "done"]);
          expect(await ask("join", { feature, key })).toBe("done");
        },
      );
    });

    test("a request is not taken for hung when its timer fires just as another wakes it", async () => {
      expect(await Promise.all([1, 2, 3, 4, 5, 6].map(() => ask("turns")))).toEqual(Array(6).fill("done"));
    });

    test("every other feature works from module scope", async () => {
      expect(await ask("others")).toEqual([...Array(8).fill("done"), 2]);
    });

    test("what needs async context has it, or names the fix", async () => {
      expect(await ask("context")).toEqual(
        Array(3).fill(hasNodeCompat ? "ok" : expect.stringContaining("nodejs_compat")),
      );
    });

    test("a counter's timer flushes in nobody's context, in request after request", async () => {
      expect([await ask("flushed"), await ask("flushed")]).toEqual(["nobody", "nobody"]);
    });

    test("a background refresh completes through waitUntil", async () => {
      expect(await ask("refresh", { value: "old", ttl: "300ms" })).toBe("old");
      await sleep(400);
      expect(await ask("refresh", { value: "new", ttl: "1h" })).toBe("old");
      await until(async () => (await ask("refreshed")) === "new");
    });

    test("a ttl expires although no timer ever fires", async () => {
      const before = await ask("brief");
      await sleep(400);
      const after = await ask("brief");
      for (const at of [0, 1, 2]) expect(after[at]).toBeGreaterThan(before[at]);
    });
  },
);
