// A waiter on Upstash, which polls by plain reads. With an hour's heartbeat, only those can end its wait.
import { describe, expect, test } from "vitest";
import { upstashStore } from "../../adapters/upstash.ts";
import { createLock, createSemaphore, LockTimeoutError, type Store } from "../../mod.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { deferred, sleep, until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";
import { upstashClient } from "../fixtures/upstash.ts";
import { breakable, queued } from "./fixtures/queue.ts";

const patient = { heartbeat: "1h", timeout: "40s" };

function processes(count: number, client = upstashClient(urls.upstash)): Store[] {
  const prefix = freshPrefix();
  return Array.from({ length: count }, () => upstashStore(client, { prefix }));
}

describe.concurrent("a waiter on Upstash", () => {
  test("runs no script between joining and its turn, wherever it stands", async () => {
    const [first, ...others] = processes(4);
    const scripts = [0, 0, 0];
    const order: number[] = [];
    const held = await createLock(first, "key").acquire();
    const runs: Promise<unknown>[] = [];
    for (const [at, store] of others.entries()) {
      const counted = intercept(store, (_, send) => send().finally(() => scripts[at]++));
      runs.push(createLock(counted, "key", patient).run(() => order.push(at)));
      await queued(first, "key", at + 1);
    }
    await sleep(500);
    expect(scripts).toEqual([1, 1, 1]);
    await held.release();
    await Promise.all(runs);
    expect([order, scripts]).toEqual([
      [0, 1, 2],
      [3, 3, 3],
    ]);
  });

  test("takes over from a holder that has died, behind a waiter that has too", async () => {
    const [first, second, third] = processes(3);
    await createLock(first, "key").acquire({ ttl: "3s" });
    const dying = breakable(second);
    createLock(dying, "key", { heartbeat: "4s", timeout: "5s", onEvent() {} })
      .acquire()
      .catch(() => {});
    await queued(first, "key", 1);
    dying.state = "silent";
    expect(await createLock(third, "key", patient).run(() => "ran")).toBe("ran");
  });

  test("that can share the lock passes a dead waiter that could not, well before its keys are renewed", async () => {
    const client = upstashClient(urls.upstash);
    const prefix = freshPrefix();
    const mute = new Proxy(client, {
      get: (target, name) => (name === "hset" ? () => new Promise(() => {}) : target[name]),
    });
    const [first, dying] = [upstashStore(client, { prefix }), breakable(upstashStore(mute, { prefix }))];
    const open = (store: Store) => createSemaphore(store, "key", { limit: 2, timeout: "13s", onEvent() {} });
    await open(first).acquire({ ttl: "1h" });
    open(dying)
      .acquire({ weight: 2 })
      .catch(() => {});
    await until(() => client.exists(`${prefix}{lock:key}:queue`));
    dying.state = "silent";
    expect(await open(first).run(() => "ran")).toBe("ran");
  });

  test("looks past the summary and the gaps of a crowd", async () => {
    const [first, second] = processes(2);
    const semaphore = createSemaphore(first, "key", { limit: 30 });
    const leases = await Promise.all(Array.from({ length: 30 }, () => semaphore.acquire({ ttl: "1h" })));
    await leases[3].release();
    let scripts = 0;
    const counted = intercept(second, (_, send) => send().finally(() => scripts++));
    const running = createSemaphore(counted, "key", { limit: 30, ...patient }).run(() => "ran", {
      weight: 2,
    });
    await until(() => scripts);
    await sleep(500);
    expect(scripts).toBe(1);
    await leases[4].release();
    expect(await running).toBe("ran");
  });

  test.for([
    ["fail", () => Promise.reject(new Error("ECONNRESET"))],
    ["are made up", async () => "Aborted"],
  ] as const)("asks the gate itself if its plain reads %s", async ([, read]) => {
    const client = upstashClient(urls.upstash);
    const broken = new Proxy(client, { get: (target, name) => (name === "get" ? read : target[name]) });
    const [first, second] = processes(2, broken);
    const held = await createLock(first, "key").acquire();
    const running = createLock(second, "key", patient).run(() => "ran");
    await queued(first, "key", 1);
    await held.release();
    expect(await running).toBe("ran");
  });

  test("keeps its place by plain commands, and is passed over within a heartbeat once it has died", async () => {
    const client = upstashClient(urls.upstash);
    let [beats, isDead] = [0, false];
    const hset = (...args) => (isDead ? new Promise(() => {}) : client.hset(...args).finally(() => beats++));
    const prefix = freshPrefix();
    const mortal = new Proxy(client, { get: (target, name) => (name === "hset" ? hset : target[name]) });
    const [first, dying] = [upstashStore(client, { prefix }), breakable(upstashStore(mortal, { prefix }))];
    const held = await createLock(first, "key").acquire({ ttl: "1h" });
    createLock(dying, "key", { timeout: "15s", onEvent() {} })
      .acquire({ id: "a é" })
      .catch(() => {});
    const place = async () => (await client.hvals(`${prefix}{lock:key}:waiters`)).join("");
    const deadlineIn = (text: string): number =>
      Number(/^2147483648 2147483648 (\d+) a%0020%00e9$/.exec(text)?.[1]);
    const joined = deadlineIn(await until(place));
    await until(async () => beats > 0 && deadlineIn(await place()) > joined);
    [isDead, dying.state] = [true, "silent"];
    expect(deadlineIn(await place()) - Date.now()).toBeLessThan(5000);
    await held.release();
    expect(await createLock(first, "key").run(() => "ran", { timeout: "12s" })).toBe("ran");
  });

  test("leaves no field behind, if its heartbeat comes after its turn", async () => {
    const client = upstashClient(urls.upstash);
    const [prefix, released] = [freshPrefix(), deferred()];
    const held = await createLock(upstashStore(client, { prefix }), "key").acquire();
    const hset = (...args) => held.release().then(() => client.hset(...args).finally(released.resolve));
    const late = new Proxy(client, { get: (target, name) => (name === "hset" ? hset : target[name]) });
    await createLock(upstashStore(late, { prefix }), "key").run(() => released.promise);
    await until(async () => (await client.hkeys(`${prefix}{lock:key}:waiters`)).join() === "-", 5000);
  });

  test.for([
    ["loses its reply", () => Promise.reject(new Error("ECONNRESET"))],
    ["is resent", (send) => send()],
  ] as const)("leaves no field behind, if a heartbeat that comes after its turn %s", async ([, after]) => {
    const client = upstashClient(urls.upstash);
    const prefix = freshPrefix();
    const held = await createLock(upstashStore(client, { prefix }), "key").acquire();
    const hset = async (...args) => {
      const send = () => client.hset(...args);
      await held.release();
      await send();
      return after(send);
    };
    const late = new Proxy(client, { get: (target, name) => (name === "hset" ? hset : target[name]) });
    await createLock(upstashStore(late, { prefix }), "key").run(() => {});
    await until(async () => (await client.hkeys(`${prefix}{lock:key}:waiters`)).join() === "-", 5000);
  });

  test("leaves no key without an expiry, if it dies just after a heartbeat that comes after its turn", async () => {
    const client = upstashClient(urls.upstash);
    const [prefix, died] = [freshPrefix(), deferred()];
    const held = await createLock(upstashStore(client, { prefix }), "key").acquire();
    const hset = async (...args) => {
      dying.state = "down";
      await held.release();
      await client.hset(...args);
      died.resolve();
      throw new Error("ECONNRESET");
    };
    const late = new Proxy(client, { get: (target, name) => (name === "hset" ? hset : target[name]) });
    const dying = breakable(upstashStore(late, { prefix }));
    createLock(dying, "key", { timeout: "5s", onEvent() {} })
      .acquire()
      .catch(() => {});
    await died.promise;
    expect(await client.pttl(`${prefix}{lock:key}:waiters`)).toBeGreaterThan(0);
  });

  test("behind a wrapper that renames keys watches its own lock", async () => {
    const [store] = processes(1);
    const renaming = (): Store => ({
      ...store,
      native: (script, key, ...rest) => store.native(script, `own:${key}`, ...rest),
    });
    await createLock(store, "key").acquire({ ttl: "1h" });
    const other = renaming();
    const held = await createLock(other, "key").acquire();
    const running = createLock(renaming(), "key", patient).run(() => "ran");
    await queued(other, "key", 1);
    await held.release();
    expect(await running).toBe("ran");
  });

  test("gives up its place at its timeout", async () => {
    const [first, second] = processes(2);
    await createLock(first, "key").acquire({ ttl: "1h" });
    await expect(createLock(second, "key").acquire({ timeout: 300 })).rejects.toThrow(LockTimeoutError);
    await queued(first, "key", 0);
  });
});
