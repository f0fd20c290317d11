import { describe, expect, it } from "vitest";
import { type Store, StoreError } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { until } from "../fixtures/events.ts";
import { impatient, intercept } from "../fixtures/intercept.ts";
import {
  cachesOn,
  deaf,
  heldLoader,
  holding,
  invalidations,
  isWrite,
  observer,
  recording,
  TAGGED,
  timeTravel,
  trio,
  unused,
} from "./fixtures/caches.ts";

const local = { ttl: "1h" };

describe.concurrent.each(backends)("on $name", (backend) => {
  const pair = (): [Store, Store] => backend.fleet(2).map(deaf) as never;

  describe.each(invalidations)("$name", ({ run, left }) => {
    it("takes the value from another process and from its own local tier", async () => {
      const [a, b] = trio(backend, { local });
      await a.fetch("k", () => "old", TAGGED);
      await b.get("k");
      await run(b);
      expect([await b.get("k"), await a.get("k", { local: false })]).toEqual([left, left]);
    });

    it("keeps the result of a running load out of both tiers", async () => {
      const [a, b] = cachesOn(pair(), { local });
      const held = heldLoader();
      const loading = a.fetch("k", held.load, TAGGED);
      await held.started;
      await run(b);
      held.resolve("old");
      expect(await loading).toBe("old");
      expect([await a.get("k"), await b.get("k")]).toEqual([left, left]);
    });

    it("keeps the result of a background refresh out of both tiers", async () => {
      const { stores, skip } = timeTravel(pair());
      const [held, seen] = [heldLoader(), observer()];
      const [a, b] = cachesOn(stores, { local, ttl: "1m", staleWhileRevalidate: "1h", ...seen.options });
      await a.set("k", "stale", TAGGED);
      skip(120_000);
      expect(await a.fetch("k", held.load)).toBe("stale");
      await held.started;
      await run(b);
      held.resolve("old");
      await seen.settled();
      expect([await a.get("k"), await b.fetch("k", () => left)]).toEqual([left, left]);
    });

    it("keeps a later caller in another process out of the earlier load", async () => {
      const [a, b] = cachesOn(pair());
      const held = heldLoader();
      const loading = a.fetch("k", held.load, TAGGED);
      await held.started;
      await run(b);
      expect(await a.fetch("k", () => "new", TAGGED)).toBe(left ?? "new");
      held.resolve("old");
      await loading;
      expect(await b.get("k")).toBe(left ?? "new");
    });

    it("keeps a slow reply from before it out of the local tier and away from a later caller", async () => {
      const slow = holding(
        backend.store(),
        "reply",
        ({ key, method }) => method === "get" && key.endsWith(":k"),
      );
      const [a] = cachesOn([deaf(slow.store)], { local });
      await a.set("k", "old", TAGGED);
      slow.arm();
      const early = a.get("k", { local: true });
      await slow.reached;
      await run(a);
      expect(await a.get("k", { local: false })).toBe(left);
      slow.release();
      await early;
      expect(await a.get("k")).toBe(left);
    });

    it("drops a copy that was read while it was on its way to the store", async () => {
      const slow = holding(
        backend.store(),
        "request",
        (call) => isWrite(call) && !call.key.endsWith("other"),
      );
      const [a] = cachesOn([deaf(slow.store)], { local });
      await a.set("k", "old", TAGGED);
      slow.arm();
      const deleting = run(a);
      await slow.reached;
      expect(await a.get("k")).toBe("old");
      slow.release();
      await deleting;
      expect(await a.get("k")).toBe(left);
    });

    it("is not undone when every earlier write arrives again", async () => {
      const { store, writes } = recording(backend.store());
      const [a, b] = cachesOn([store, store]);
      const held = heldLoader();
      await a.fetch("k", () => "first", TAGGED);
      await a.delete("k");
      await a.set("k", "second", TAGGED);
      const loading = a.fetch("k", held.load, { ...TAGGED, force: true });
      await held.started;
      await run(b);
      // A renewal of the lease changes the checksum, the version and the last time in the header.
      const read = async (key: string) => (await store.get(key))?.replace(/^.*?",|,\d+\]\n/g, "");
      for (const { key, resend } of [...writes]) {
        const before = await read(key);
        await resend();
        expect(await read(key)).toBe(before);
      }
      held.resolve("old");
      await loading;
      expect(await a.get("k")).toBe(left);
    });
  });

  it("a waiter's poll from before a delete does not answer a caller from after it", async () => {
    const [first, second] = pair();
    const held = heldLoader();
    let onValue = async (): Promise<void> => {};
    const watched = intercept(second, async (_, send) => {
      const reply = await send();
      if (`${reply}`.endsWith('"old"')) await onValue();
      return reply;
    });
    const [a, b] = cachesOn([first, watched]);
    const loading = a.fetch("k", held.load);
    await held.started;
    let later: Promise<unknown> | undefined;
    onValue = async () => {
      await a.delete("k");
      later = b.fetch("k", () => "new");
      await until(() => b.stats().misses === 2);
    };
    const waiter = b.fetch("k", unused);
    await until(() => b.stats().misses === 1);
    held.resolve("old");
    expect([await loading, await waiter, await later]).toEqual(["old", "old", "new"]);
  });

  it("a set that failed and lands during a later delete does not outlive it", async () => {
    const [first, second] = pair();
    let lost: (() => Promise<unknown>) | undefined;
    const losing = intercept(first, (call, send) => {
      if (!isWrite(call) || !call.key.endsWith(":k")) return send();
      lost = send;
      return Promise.reject(new Error("No reply"));
    });
    const slow = holding(second, "request", isWrite);
    const [a, b] = cachesOn([impatient(losing), slow.store]);
    await expect(a.set("k", "late")).rejects.toThrow(StoreError);
    slow.arm();
    const deleting = b.delete("k");
    await slow.reached;
    expect(await lost?.()).toBe(true);
    slow.release();
    await deleting;
    expect(await b.has("k")).toBe(false);
  });

  it("a set that was resent is not applied again after another process's delete", async () => {
    const [first, second] = pair();
    const [b] = cachesOn([second]);
    const resent = intercept(first, async (call, send) => {
      if (!isWrite(call) || !call.key.endsWith(":k")) return send();
      await send();
      await b.delete("k");
      return send();
    });
    await cachesOn([resent])[0].set("k", "once");
    expect(await b.has("k")).toBe(false);
  });

  it("deleteTags leaves other entries alone", async () => {
    const [a, b] = trio(backend, { local });
    const tags = { both: ["x", "y"], x: ["x"], y: ["y"], none: [] };
    for (const [key, own] of Object.entries(tags)) await a.fetch(key, () => key, { tags: own });
    await a.deleteTags(["x", "unknown"]);
    for (const cache of [a, b]) {
      const values = await Promise.all(Object.keys(tags).map((key) => cache.get(key)));
      expect(values).toEqual([undefined, undefined, "y", "none"]);
    }
  });

  it("an evicted tag record brings no entry back", async () => {
    const store = backend.store();
    const [a] = cachesOn([store]);
    await a.set("k", "old", TAGGED);
    await a.deleteTags(["t"]);
    expect(await store.delete("tag:test:t")).toBe(true);
    expect(await a.has("k")).toBe(false);
    await a.set("j", "new", TAGGED);
    expect([await a.has("k"), await a.get("j")]).toEqual([false, "new"]);
  });

  it("clear reaches a process that is reading without pause", async () => {
    const [a, b] = cachesOn(pair());
    for (let round = 0; round < 3; round++) {
      await a.set("k", round);
      expect(await b.get("k")).toBe(round);
      await a.clear();
      expect(await b.get("k")).toBeUndefined();
    }
  });
});
