// One everyday use of each feature that needs a store.
import { deepStrictEqual, equal, ok } from "node:assert/strict";
import * as oncely from "../../mod.ts";
import { sleep } from "../harness/events.ts";

export function featureChecks(store: oncely.Store): Record<string, () => Promise<void>> {
  return {
    async "a lock lets one caller in at a time"() {
      const lock = oncely.createLock(store, "balance");
      let balance = 0;
      const deposit = async (): Promise<void> => {
        const before = balance;
        await sleep(1);
        balance = before + 1;
      };
      await Promise.all([lock.run(deposit), lock.run(deposit), lock.run(deposit)]);
      equal(balance, 3);
    },

    async "a reentrant lock is entered again after an await"() {
      const lock = oncely.createLock(store, "nested", { reentrant: true, timeout: "10s" });
      equal(await lock.run(() => sleep(1).then(() => lock.run(() => "inner"))), "inner");
    },

    async "a cache loads once, keeps a value whole, and forgets it"() {
      const cache = oncely.createCache(store, "rows", { ttl: "1m" });
      const row = { at: new Date(5), bytes: new Uint8Array([1, 255]), ids: new Set([7n]), name: "é\ud800" };
      let loads = 0;
      // So long an argument is hashed, which takes Web Crypto.
      const argument = "x".repeat(600);
      const find = cache.wrap("find", (_text: string) => ({ ...row, load: ++loads }));
      await Promise.all([find(argument), find(argument)]);
      deepStrictEqual(await find(argument), { ...row, load: 1 });
      await find.delete(argument);
      deepStrictEqual(await find(argument), { ...row, load: 2 });
    },

    async "a lone surrogate is kept, whatever follows it"() {
      for (const value of ["\ud800a", "\ud800\ud800", "\ud800\ufc00", "\udbff\ufeff", "a\udc00"]) {
        await store.set("text", value);
        equal(await store.get("text"), value);
      }
    },

    ...(!store.evicts && {
      async "a map keeps a value"() {
        const map = oncely.createMap(store, "stock");
        await map.set("tea", 3);
        equal(await map.get("tea"), 3);
      },
    }),

    async "a claim has one owner"() {
      const claims = oncely.createClaims(store, "records");
      await claims.claim("7", "first");
      await claims.claim("7", "second");
      equal(await claims.owner("7"), "first");
    },

    async "a counter, a sequence, a queue and a job do their work"() {
      const flushed: number[] = [];
      // Without a timer: one that fired after the client had closed would make memjs connect again.
      const views = oncely.createCounter(store, "views", {
        flush: ({ delta }) => flushed.push(delta),
        delay: Infinity,
      });
      await Promise.all([views.add("home"), views.add("home", 2)]);
      await views.flush("home");
      deepStrictEqual(flushed, [3]);

      const numbers = oncely.createSequence(store, "invoices");
      deepStrictEqual([await numbers.next(), await numbers.next()], [1, 2]);

      const batch = await oncely.createBatchQueue(store, "mail").run(["a", "b"], (items) => items.join());
      ok(batch.status === "done" && batch.value === "a,b");

      const run = await oncely.createJob(store, "report").run("daily", () => "sent");
      ok(run.status === "done" && run.value === "sent");
    },
  };
}
