// The hand-over that costs the waiter no round trip.
import { afterAll, describe, expect, test } from "vitest";
import { createJob, createLock, LockLostError, type MutexOptions, type Store } from "../../mod.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { connect, via } from "../fixtures/clients.ts";
import { deferred, sleep, until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { startChild } from "../fixtures/processes.ts";
import { startProxy } from "../fixtures/proxy.ts";
import { queued } from "./fixtures/queue.ts";

const connection = await connect(via("ioredis", urls.redis));
afterAll(connection.close);

/** Holds the lock, with a waiter behind that takes it and lets go at once. So the turn before the next is quick. */
async function heldBeforeAQuickTurn(store: Store): Promise<() => Promise<unknown>> {
  const lock = createLock(store, "key", { timeout: "1m" });
  const held = await lock.acquire();
  const quick = lock.run(() => {});
  await queued(store, "key", 1);
  return () => held.release().then(() => quick);
}

/** A second process, whose lock requests and notices the test can hold back once it is waiting. */
function waiterOn(prefix: string) {
  const link = { requests: Promise.resolve(), notices: Promise.resolve(), answered: 0 };
  const store = intercept(connection.store({ prefix }), async ({ method, args }, send) => {
    if (method === "subscribe") {
      const { onMessage } = args[1];
      args[1].onMessage = (notice) => link.notices.then(() => onMessage(notice));
      return send().finally(() => (link.answered = 0));
    }
    if (!args.includes("job:job:key")) await link.requests;
    // Once it listens, it asks once more, in case it has missed its turn.
    return send().finally(() => link.answered++);
  });
  return { link, store };
}

async function lineUp(options: MutexOptions, call?: object) {
  const prefix = freshPrefix();
  const store = connection.store({ prefix });
  const release = await heldBeforeAQuickTurn(store);
  const { link, store: other } = waiterOn(prefix);
  const taking = createLock(other, "key", { timeout: "1m", onEvent() {}, ...options }).acquire(call);
  await queued(store, "key", 2);
  await until(async () => {
    const channels = await connection.client.pubsub("CHANNELS", `${prefix}*`);
    return channels.length === 2 && link.answered > 0;
  });
  await sleep(100);
  return { link, taking, release, lock: createLock(store, "key", { timeout: "1m" }), store };
}

describe.concurrent("a waiter on Redis", () => {
  test("begins on its notice, under a fence that the store has, and then gets its whole term", async () => {
    const { link, taking, release, lock } = await lineUp({ heartbeat: "1m", ttl: "1h" });
    const mayAsk = deferred();
    link.requests = mayAsk.promise;
    await release();
    const lease = await taking;
    expect(await lock.holders()).toMatchObject([{ id: lease.id, fence: lease.fence }]);
    expect(lease.expiresIn).toBeLessThanOrEqual((await lock.holders())[0].expiresIn + 1000);
    mayAsk.resolve();
    await until(() => lease.expiresIn > 3_000_000);
    expect((await lock.holders())[0].expiresIn).toBeGreaterThan(3_000_000);
    expect(await lease.release()).toBe(true);
  });

  test("that has died costs one heartbeat, and knows that it has lost the lock", async () => {
    const { link, taking, release, lock } = await lineUp({ heartbeat: "2s", ttl: "1h" });
    link.requests = new Promise(() => {});
    await release();
    const lease = await taking;
    const next = await lock.acquire({ timeout: "20s" });
    expect(next.fence).toBeGreaterThan(lease.fence);
    expect(() => lease.assertHeld()).toThrow(LockLostError);
    await until(() => lease.signal.aborted);
    await next.release();
  });

  test("does not believe a notice that comes after its grant has lapsed", async () => {
    const { link, taking, release, lock, store } = await lineUp({ heartbeat: "2s" });
    const [mayAsk, mayHear] = [deferred(), deferred()];
    [link.requests, link.notices] = [mayAsk.promise, mayHear.promise];
    await release();
    const next = await lock.acquire();
    mayAsk.resolve();
    await queued(store, "key", 1);
    mayHear.resolve();
    expect(await Promise.race([taking, sleep(300)])).toBeUndefined();
    await next.release();
    const lease = await taking;
    expect(lease.fence).toBeGreaterThan(next.fence);
    await lease.release();
  });

  test("that runs a job has its whole leaseTtl from the start", async () => {
    const prefix = freshPrefix();
    const options = { leaseTtl: "1h", lockTimeout: "1m" };
    const job = createJob(connection.store({ prefix }), "job", options);
    const [begun, mayEnd] = [deferred(), deferred()];
    const held = job.run("key", () => {
      begun.resolve();
      return mayEnd.promise;
    });
    await begun.promise;
    const listeners = async () => (await connection.client.pubsub("CHANNELS", `${prefix}*`)).length;
    const quick = job.run("key", () => {});
    await until(async () => (await listeners()) === 1);
    const { link, store } = waiterOn(prefix);
    let term = 0;
    const waiting = createJob(store, "job", options).run("key", (lease) => {
      term = lease.expiresIn;
    });
    await until(async () => (await listeners()) === 2 && link.answered > 0);
    await sleep(100);
    const mayAsk = deferred();
    link.requests = mayAsk.promise;
    mayEnd.resolve();
    await Promise.all([held, quick]);
    await sleep(300);
    mayAsk.resolve();
    await waiting;
    expect(term).toBeGreaterThan(3_000_000);
  });

  test.for([
    ["a fixed term", {}, { ttl: "1h" }, 3_600_000],
    ["a maxHold", { ttl: "1h", maxHold: "2h" }, undefined, 3_600_000],
    ["a ttl below its heartbeat", { ttl: "40s" }, undefined, 40_000],
  ] as const)("with %s has just that term from the start", async ([, options, call, term]) => {
    const { taking, release, lock } = await lineUp({ heartbeat: "2m", ...options }, call);
    await release();
    const lease = await taking;
    for (const { expiresIn } of [lease, ...(await lock.holders())]) {
      expect(expiresIn).toBeGreaterThan(term - 20_000);
      expect(expiresIn).toBeLessThanOrEqual(term + 1);
    }
    await lease.release();
  });

  test("has its whole term from the start after a slow turn", async () => {
    const prefix = freshPrefix();
    const [store, other] = [connection.store({ prefix }), connection.store({ prefix })];
    const held = await createLock(store, "key").acquire();
    const taking = createLock(other, "key", { ttl: "1h" }).run(({ expiresIn }) => expiresIn);
    await queued(store, "key", 1);
    await sleep(1100);
    await held.release();
    expect(await taking).toBeGreaterThan(3_000_000);
  });

  test.for(["redis", "redis+pool", "ioredis", "bun"])(
    "keeps the lock through work that blocks it for longer than its heartbeat, on %s",
    async (client) => {
      // The answer to its renewal must not come before the work begins.
      const proxy = await startProxy(urls.redis, 20);
      const [prefix, heartbeat, url] = [freshPrefix(), 2000, via(client, proxy.url)];
      const store = connection.store({ prefix });
      const release = await heldBeforeAQuickTurn(store);
      const script = new URL("./fixtures/blocker.ts", import.meta.url);
      const child = startChild(script, { url, prefix, heartbeat }, client === "bun" ? "bun" : "node");
      await until(async () => (await connection.client.pubsub("CHANNELS", `${prefix}*`)).length === 2);
      await sleep(200);
      await release();
      await child.ended.finally(proxy.stop);
      expect(child.messages).toEqual(["done"]);
    },
  );
});
