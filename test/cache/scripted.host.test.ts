// Writes that go without a read, and leases that go with one, on the stores that run scripts.
import { afterAll, afterEach, describe, expect, it, vi } from "vitest";
import { createCache, type Store, StoreError } from "../../mod.ts";
import { backendAt, freshPrefix, urls } from "../fixtures/backends.ts";
import { connect, via } from "../fixtures/clients.ts";
import { sleep, until } from "../fixtures/events.ts";
import { impatient, intercept } from "../fixtures/intercept.ts";
import { startRedis } from "../fixtures/servers.ts";
import { cachesOn, heldLoader, holding, invalidations, isWrite, TAGGED, unused } from "./fixtures/caches.ts";
import { overLink } from "./fixtures/link.ts";

const scripted = [await backendAt("redis", urls.redis), await backendAt("upstash", urls.upstash)];
const admin = await connect(via("ioredis", urls.redis));
afterAll(admin.close);
const writes = invalidations.filter(({ name }) => name === "set" || name === "delete");
/** A wrapper reads and swaps, as release 0.2.0 does. */
const laterWriters = [
  ["a put", (store: Store) => store],
  ["a swap", (store: Store) => ({ ...store })],
] as const;

/** A cache that has seen its tokens and the store's clock. */
async function warmOn(store: Store) {
  const [cache] = cachesOn([store]);
  await cache.set("k", "old", TAGGED);
  return cache;
}

/** A store whose writes, once it is armed, stay on their way until the test delivers them. */
function delaying(store: Store, answer: () => Promise<unknown>) {
  const link = { isArmed: false, held: [] as (() => Promise<unknown>)[] };
  const delayed = intercept(store, (call, send) => {
    if (!link.isArmed || !isWrite(call) || call.key !== "cache:test:k") return send();
    link.held.push(send);
    return answer();
  });
  return { link, store: delayed, deliver: () => Promise.all(link.held.map((send) => send())) };
}

describe.concurrent.each(scripted)("on $name", (backend) => {
  describe.for(writes)("a $name", ({ run, left }) => {
    it.for(laterWriters)("that has failed never lands on %s after it", async ([, wrap]) => {
      const [here, there] = backend.fleet(2);
      const { link, store, deliver } = delaying(here, () =>
        Promise.reject(new StoreError("Cut", { isPermanent: true, outcomeUnknown: true })),
      );
      const cache = await warmOn(store);
      link.isArmed = true;
      await expect(run(cache)).rejects.toMatchObject({ outcomeUnknown: true });
      const [other] = cachesOn([wrap(there)]);
      await other.set("k", "later");
      await deliver();
      expect([link.held.length > 0, await other.get("k")]).toEqual([true, "later"]);
    });

    it("whose process has died never lands on a put after it", async () => {
      const [here, there] = backend.fleet(2);
      const { link, store, deliver } = delaying(here, () => new Promise(() => {}));
      const [cache, other] = [await warmOn(store), await warmOn(there)];
      link.isArmed = true;
      run(cache).catch(() => {});
      await until(() => link.held.length);
      // Longer than the doubt in the two clocks.
      await sleep(700);
      await other.set("k", "later");
      await deliver();
      expect(await other.get("k")).toBe("later");
    });

    it.for(laterWriters)("whose reply is lost is not made again over %s", async ([, wrap]) => {
      const [here, there] = backend.fleet(2);
      const [other] = cachesOn([wrap(there)]);
      let isArmed = false;
      const store = intercept(here, async (call, send) => {
        const reply = await send();
        if (!isArmed || !isWrite(call)) return reply;
        isArmed = false;
        await other.set("k", "later");
        throw new Error("ECONNRESET");
      });
      const cache = await warmOn(store);
      isArmed = true;
      await run(cache);
      expect(await other.get("k")).toBe("later");
    });

    it("outlasts a blip, and a delay past its deadline", async () => {
      const { link, store } = overLink(backend.store());
      const slow = holding(store, "request", isWrite);
      const cache = await warmOn(slow.store);
      link.blip(4);
      slow.arm();
      const writing = run(cache);
      await slow.reached;
      await sleep(1100);
      slow.release();
      await writing;
      expect(await cache.get("k")).toBe(left);
    });

    it("says that it may have landed, if every reply is lost", async () => {
      const { link, store } = overLink(backend.store());
      const cache = await warmOn(store);
      impatient(store);
      link.losesReply = isWrite;
      await expect(run(cache)).rejects.toMatchObject({ outcomeUnknown: true });
      link.losesReply = () => false;
    });

    it("wins over a load whose lease came with its read", async () => {
      const [here, there] = backend.fleet(2);
      const [cache, other, held] = [await warmOn(here), await warmOn(there), heldLoader()];
      await cache.delete("k");
      const loading = cache.fetch("k", held.load, TAGGED);
      await held.started;
      await run(other);
      held.resolve("stale");
      expect([await loading, await cache.get("k")]).toEqual(["stale", left]);
    });
  });

  describe.for(invalidations.filter(({ name }) => /Tags|clear/.test(name)))(
    "after a $name elsewhere",
    ({ run }) => {
      it("a set by the old token is still stored", async () => {
        const [here, there] = backend.fleet(2);
        const [cache, other] = [await warmOn(here), await warmOn(there)];
        await run(other);
        await cache.set("k", "new", TAGGED);
        expect(await other.get("k")).toBe("new");
      });

      it("a lease by the old token gives way to one load, whose value is stored", async () => {
        const caches = await Promise.all(backend.fleet(4).map(warmOn));
        await run(caches[0]);
        const load = vi.fn(() => sleep(50).then(() => "new"));
        const values = await Promise.all(caches.map((cache) => cache.fetch("cold", load, TAGGED)));
        expect([values, load.mock.calls.length]).toEqual([Array(4).fill("new"), 1]);
        expect(await caches[1].get("cold")).toBe("new");
      });
    },
  );

  it.for(["is aborted", "loses its reply"])(
    "a fetch that %s gives back the lease of its read",
    async (what) => {
      const [here, there] = backend.fleet(2);
      const controller = new AbortController();
      let isArmed = false;
      const store = intercept(here, async ({ key }, send) => {
        const reply = await send();
        if (!isArmed || key !== "cache:test:cold") return reply;
        isArmed = false;
        if (what === "is aborted") controller.abort();
        else throw new Error("ECONNRESET");
        return reply;
      });
      const cache = await warmOn(store);
      isArmed = true;
      await cache.fetch("cold", () => "unstored", { signal: controller.signal }).catch(() => {});
      // The last field of the header is the end of the lease.
      await until(async () => (await there.get("cache:test:cold"))?.endsWith(",0]\n"));
      expect(await cachesOn([there])[0].fetch("cold", () => "loaded")).toBe("loaded");
    },
  );

  it("a set whose token is read late is not made again over a later write", async () => {
    const [here, there] = backend.fleet(2);
    const slow = holding(here, "request", ({ key }) => key === "tag:test:t");
    const [cache, other] = [await warmOn(slow.store), await warmOn(there)];
    slow.arm();
    const setting = cache.set("k", "v", TAGGED);
    await until(async () => (await other.get("k")) === "v");
    await other.deleteTags(["t"]);
    await other.set("k", "later");
    slow.release();
    await setting;
    expect(await other.get("k")).toBe("later");
  });

  it("many writes of a key leave one receipt", async () => {
    const prefix = freshPrefix();
    const cache = await warmOn(backend.store({ prefix }));
    for (let at = 0; at < 20; at++) await (at % 2 ? cache.set("k", at) : cache.delete("k"));
    expect(await admin.client.keys(`${prefix}{cache:test:k}:*`)).toHaveLength(1);
  });

  it("a lease over a delete keeps that delete's epoch", async () => {
    const store = backend.store();
    const [cache, held] = [await warmOn(store), heldLoader()];
    const epoch = async () => (await store.get("cache:test:k"))?.split('"')[3];
    await cache.delete("k");
    const deleted = await epoch();
    const loading = cache.fetch("k", held.load);
    await held.started;
    expect([deleted, await epoch()]).toEqual([expect.stringMatching(/^\d+\./), deleted]);
    held.resolve("new");
    await loading;
  });
});

describe.each(scripted)("on $name, a new process whose date is wrong", (backend) => {
  afterEach(() => vi.restoreAllMocks());
  const skewBy = (ms: number) => {
    const { now } = Date;
    vi.spyOn(Date, "now").mockImplementation(() => now() + ms);
  };

  it.for([-3_600_000, 3_600_000])("by %i ms writes and loads by the store's clock", async (skew) => {
    const [first, ...others] = backend.fleet(4);
    const reader = await warmOn(first);
    const [deleter, setter, loader] = cachesOn(others);
    await Promise.all([setter.get("k"), loader.get("k")]);
    skewBy(skew);
    await deleter.delete("k");
    await setter.set("set", 1, { ttl: "1m" });
    await loader.fetch("loaded", () => 2, { ttl: "1m" });
    vi.restoreAllMocks();
    expect(await Promise.all(["k", "set", "loaded"].map((key) => reader.get(key)))).toEqual([
      undefined,
      1,
      2,
    ]);
    for (const key of ["set", "loaded"]) {
      const freshUntil = Number((await first.get(`cache:test:${key}`))?.split(",").at(-3));
      expect(Math.abs(freshUntil - Date.now() - 60_000)).toBeLessThan(30_000);
    }
  });

  it("serves no value that has expired, though the time comes too slowly to be kept", async () => {
    const [first, second] = backend.fleet(2);
    await cachesOn([first])[0].set("k", "old", { ttl: 50 });
    const slow = intercept(second, (_, send) => send().finally(() => sleep(400)));
    await sleep(200);
    skewBy(-3_600_000);
    expect(await cachesOn([slow])[0].get("k")).toBeUndefined();
  });

  it.for([{ ttl: 50 }, { ttl: 50, staleIfError: "1h" }])(
    "serves no value that has expired under %o",
    async (options) => {
      const [writer, reader] = cachesOn(backend.fleet(2), options);
      await writer.set("k", "old");
      await sleep(500);
      skewBy(-3_600_000);
      expect(await reader.fetch("k", () => "new")).toBe("new");
    },
  );
});

describe.concurrent.for(["redis", "ioredis"])("through %s", (scheme) => {
  it("a value that is stored behind its fetch outlasts a gentle close, on a server that has no scripts", async () => {
    const server = await startRedis();
    const [own, other] = [await connect(via(scheme, server.url)), await connect(server.url)];
    try {
      const [cache] = cachesOn([own.store()], { waitUntil() {} });
      await cache.fetch("k", () => "loaded");
      await own.client.quit();
      expect(await cachesOn([other.store()])[0].get("k")).toBe("loaded");
    } finally {
      await other.close();
      await server.stop();
    }
  });
});

describe("a write's own script notifies", () => {
  const opening = connect(`${via("ioredis", urls.redis)}?keyPrefix=app{1}:`);
  afterAll(async () => (await opening).close());

  it.for(invalidations)("the local copies of a $name, whatever the names", async ({ run, left }) => {
    const [connection, prefix] = [await opening, `a{b}:${freshPrefix()}`];
    const published: string[] = [];
    const store = intercept(connection.store({ prefix }), ({ method, key }, send) => {
      if (method === "publish") published.push(key);
      return send();
    });
    const open = (on: Store) => createCache(on, 'é:{"%}', { local: { ttl: "1h" } });
    const [writer, reader] = [open(store), open(connection.store({ prefix }))];
    await writer.set("k", "old", TAGGED);
    await until(
      async () => (await reader.fetch("k", unused)) && reader.stats().isListening && reader.stats().localSize,
    );
    await run(writer);
    await until(async () => (await reader.get("k")) === left);
    expect(published).toEqual([]);
  });
});
