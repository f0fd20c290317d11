// Each refusal of a real server, through each client: its name, whether it passes, and what is known of the outcome.

import { Redis } from "ioredis";
import * as version4 from "node-redis-4";
import * as current from "redis";
import { describe, expect, onTestFinished, test } from "vitest";
import { redisStore } from "../../../adapters/redis.ts";
import { upstashStore } from "../../../adapters/upstash.ts";
import { createCounter, createLock, createSemaphore, type Store } from "../../../mod.ts";
import { counterLua } from "../../../src/counter/lua.ts";
import { queueLua } from "../../../src/queue/lua.ts";
import { sequenceLua } from "../../../src/sequence/lua.ts";
import { freshPrefix, urls } from "../../fixtures/backends.ts";
import { via } from "../../fixtures/clients.ts";
import { ask } from "../../fixtures/clusters.ts";
import { until } from "../../fixtures/events.ts";
import { startGateway } from "../../fixtures/gateway.ts";
import { startProxy } from "../../fixtures/proxy.ts";
import { freePort, startRedis } from "../../fixtures/servers.ts";
import { upstashClient } from "../../fixtures/upstash.ts";
import { faultOf, open, own, SCHEMES } from "./fixtures/own-server.ts";

const ignore = (): void => {};
const deaf = { onMessage: ignore, onLost: ignore };

const server = own(await startRedis("--busy-reply-threshold", "1", "--enable-debug-command", "yes"));
const gateway = own(await startGateway(server.url));
const admin = new Redis(server.url).on("error", ignore);
own({ stop: () => admin.disconnect() });
const configure = (...args: string[]): Promise<unknown> => admin.call("CONFIG", "SET", ...args);

const connections = await Promise.all(
  [...SCHEMES, "redis+pool"].map((scheme) => open(via(scheme, server.url))),
);
const stores: Store[] = [
  ...connections.map(({ store }) => store()),
  upstashStore(upstashClient(gateway.url, { retry: false })),
];
await admin.set("oncely:{held}", "old");

/** A command, a script on one key, and a script on several. */
const writes: ((store: Store) => Promise<unknown>)[] = [
  (store) => store.set("key", "secret"),
  (store) => store.setNX("key", "secret"),
  (store) => store.compareAndSwap("held", "old", "secret"),
  (store) => store.native(sequenceLua.script, "numbers", ["writer"], ["1", "1000", '[["reserve",1,0]]']),
];

function refusal(pattern: RegExp, isTransient: boolean, outcomeUnknown = false) {
  return { message: expect.stringMatching(pattern), isTransient, outcomeUnknown };
}

async function expectRefusals(pattern: RegExp, isTransient: boolean): Promise<void> {
  for (const fault of await Promise.all(
    stores.flatMap((store) => writes.map((write) => faultOf(write(store)))),
  )) {
    expect(fault).toEqual(refusal(pattern, isTransient));
    expect(fault.message).not.toContain("secret");
  }
}

describe("a write that the server refuses has a name, a remedy and a known outcome", () => {
  test("OOM lasts", async () => {
    await configure("maxmemory", "1");
    onTestFinished(() => configure("maxmemory", "0"));
    await expectRefusals(/\(OOM\)\. Raise maxmemory/, false);
  });

  test("NOREPLICAS passes", async () => {
    await configure("min-replicas-to-write", "1");
    onTestFinished(() => configure("min-replicas-to-write", "0"));
    await expectRefusals(/\(NOREPLICAS\).*min-replicas-to-write/, true);
  });

  test("READONLY and MASTERDOWN pass", async () => {
    const deadPrimary = own(await startProxy(urls.redis));
    deadPrimary.setMode("refuse");
    await admin.call("REPLICAOF", "127.0.0.1", deadPrimary.port);
    onTestFinished(() => admin.call("REPLICAOF", "NO", "ONE"));
    await expectRefusals(/\(READONLY\).*primary/, true);
    await configure("replica-serve-stale-data", "no");
    // Upstash reads by a script with a shebang, which any replica refuses.
    for (const store of stores.filter(({ name }) => name === "Redis"))
      expect(await faultOf(store.get("key"))).toEqual(refusal(/\(MASTERDOWN\)/, true));
  });

  test("MISCONF lasts", async () => {
    const { mkdir, rmdir } = await import("node:fs/promises");
    const [, folder] = (await admin.call("CONFIG", "GET", "dir")) as string[];
    // A folder in the file's place makes the save fail.
    await mkdir(`${folder}/dump.rdb`);
    await configure("save", "3600 1000000");
    await admin.bgsave();
    onTestFinished(() => configure("save", "").then(() => rmdir(`${folder}/dump.rdb`)));
    await until(async () => (await admin.info("persistence")).includes("rdb_last_bgsave_status:err"));
    await expectRefusals(/\(MISCONF\).*disk/, false);
  });

  test("BUSY passes", async () => {
    const script = 'local from = redis.call("TIME")[1] while redis.call("TIME")[1] - from < 30 do end';
    const running = admin.eval(script, 0).catch(ignore);
    onTestFinished(() => ask(server, "SCRIPT", "KILL").then(() => running));
    await until(() => stores[0].get("key").then(ignore, () => true));
    await expectRefusals(/\(BUSY\).*SCRIPT KILL/, true);
  });

  test("LOADING passes", async () => {
    await admin.call("DEBUG", "POPULATE", 3000, "filler", 1024);
    await configure("rdbcompression", "no", "loading-process-events-interval-bytes", "1024");
    await configure("key-load-delay", "10000");
    const loading = admin.call("DEBUG", "RELOAD");
    onTestFinished(() => ask(server, "CONFIG", "SET", "key-load-delay", 0).then(() => loading));
    await until(() => stores[0].get("key").then(ignore, () => true));
    await expectRefusals(/\(LOADING\)/, true);
  });

  test("CLUSTERDOWN passes", async () => {
    const node = own(await startRedis("--cluster-enabled", "yes", "--cluster-port", `${await freePort()}`));
    for (const scheme of SCHEMES) {
      const store = (await open(via(scheme, node.url))).store();
      for (const write of writes)
        expect(await faultOf(write(store))).toEqual(refusal(/\(CLUSTERDOWN\)/, true));
    }
  });
});

test("WRONGTYPE lasts, and leaves in doubt only a script that may have written before it", async () => {
  await admin.lpush("oncely:{list}", "item");
  await admin.lpush("oncely:{queue}:batch", "item");
  const rules = { room: 1000, batchSize: 1, leaseTtl: 1000, maxAttempts: 1 };
  for (const store of stores) {
    const known = refusal(/\(WRONGTYPE\).*prefix/, false);
    expect(await faultOf(store.get("list"))).toEqual(known);
    expect(await faultOf(store.compareAndSwap("list", "old", "new"))).toEqual(known);
    const args = ["1", "1000", JSON.stringify([["add", rules, ["item"], "taker"]])];
    const taking = store.native(queueLua.script, "queue", ["writer", "waiting", "batch", "dead"], args);
    expect(await faultOf(taking)).toEqual(refusal(/\(WRONGTYPE\).*unknown$/, false, true));
    expect(await admin.zrange("oncely:{queue}:waiting", 0, -1)).toEqual(["item"]);
  }
});

describe.concurrent.each(SCHEMES)("a user's rights, through %s", (scheme) => {
  async function storeWith(...rights: string[]): Promise<{ store: Store; prefix: string; user: string }> {
    const [user, prefix] = [crypto.randomUUID(), freshPrefix()];
    const base = ["+@read", "+@write", "+@scripting", "+@pubsub", "+@connection", "+info"];
    await admin.call("ACL", "SETUSER", user, "on", ">password", `~${prefix}{[^!]*`, ...base, ...rights);
    const { store } = await open(via(scheme, server.url.replace("//", `//${user}:password@`)));
    return { store: store({ prefix }), prefix, user };
  }

  test("NOPERM is named for a key, a command and a channel", async () => {
    const { store } = await storeWith("-del");
    const denied = refusal(/\(NOPERM\)\. Grant/, false);
    expect(await faultOf(store.set("!: OOM ", "value"))).toEqual(denied);
    expect(await faultOf(store.delete("key"))).toEqual(denied);
    expect(await faultOf(store.publish("news", "hello"))).toEqual(denied);
    expect(await faultOf(store.subscribe("news", deaf))).toEqual(denied);
    await store.set("key", "value");
    expect(await faultOf(store.compareAndDelete("key", "value"))).toEqual(denied);
  });

  test("a script that is denied TIME says so, and has written nothing", async () => {
    const { store, prefix } = await storeWith();
    const denied = refusal(/the TIME command \(NOPERM\).*\+time/, false);
    expect(await faultOf(store.now("key"))).toEqual(denied);
    expect(await faultOf(createLock(store, "key").tryAcquire())).toEqual(denied);
    expect(await faultOf(createCounter(store, "views", { flush: ignore }).add("key"))).toEqual(denied);
    const args = ["1", "1000", JSON.stringify([["add", { room: 1000, ttl: 1000 }, ["item"], false]])];
    expect(await faultOf(store.native(queueLua.script, "q", ["writer", "a", "b", "c"], args))).toEqual(
      denied,
    );
    expect(await admin.keys(`${prefix}*`)).toEqual([]);
  });

  test.for(["-setrange", "-append"])("a crowd's record stays right with %s", async (denied) => {
    const { store } = await storeWith("+time", denied);
    const semaphore = createSemaphore(store, "crowd", { limit: 30 });
    const leases = [];
    while (leases.length < 30) leases.push(await semaphore.acquire());
    expect(await semaphore.tryAcquire()).toBeUndefined();
    for (const lease of leases.splice(3, 5)) expect(await lease.release()).toBe(true);
    expect((await semaphore.holders()).map(({ id }) => id)).toEqual(leases.map(({ id }) => id));
  });

  test("a script that is denied a later command may have written", async () => {
    const { store } = await storeWith("+time", "-hset");
    const args = ["1", "1000", '[["add",1,"key",1000]]'];
    const adding = store.native(counterLua.script, "views", ["writer", "entries", "due"], args);
    expect(await faultOf(adding)).toEqual(refusal(/\(NOPERM\).*unknown$/, false, true));
  });
});

describe.concurrent("credentials", async () => {
  const guarded = own(await startRedis("--requirepass", "right"));
  const wrongUrl = guarded.url.replace("//", "//default:wrong@");

  test.each(["redis+resp2", ...SCHEMES.slice(1)])("NOAUTH is named through %s", async (scheme) => {
    const { store } = await open(via(scheme, guarded.url));
    expect(await faultOf(store().set("key", "value"))).toEqual(refusal(/\(NOAUTH\).*password/, false));
  });

  // node-redis checks a password in `connect`.
  test.each(SCHEMES.slice(3))("WRONGPASS is named through %s", async (scheme) => {
    const { store } = await open(via(scheme, wrongUrl));
    expect(await faultOf(store().set("key", "value"))).toEqual(refusal(/\(WRONGPASS\).*password/, false));
  });
});

describe("a refusal that may answer a resend leaves the outcome unknown", () => {
  test.each([
    ["ioredis", () => via("ioredis", server.url)],
    ["Upstash", () => gateway.url],
  ])("through %s", async (_, url) => {
    const proxy = own(await startProxy(url()));
    const store = (await open(proxy.url)).store({ prefix: freshPrefix() });
    await store.set("key", "old");
    onTestFinished(() => configure("maxmemory", "0"));
    proxy.loseReply("landed", 1, () => {
      proxy.setMode("stall");
      configure("maxmemory", "1").then(() => proxy.setMode("pass"));
    });
    expect(await faultOf(store.set("key", "landed"))).toEqual(refusal(/\(OOM\).*unknown$/, false, true));
    expect(await store.get("key")).toBe("landed");
  });
});

describe.concurrent("Upstash's own refusals", () => {
  test.each([
    ["ERR max requests limit exceeded. Limit: 500000, Usage: 500000", /quota of requests/, true],
    ["ERR max daily request limit exceeded", /quota of requests/, true],
    ["ERR DB capacity quota exceeded", /quota of storage/, true],
    ["ERR max request size exceeded", /Lower maxValueBytes/, false],
    ["ERR max key size exceeded. Limit: 32768 bytes, Actual: 49000 bytes", /shorter key/, false],
    ["ERR max single record size exceeded", /record of this size/, false],
    ["WRONGPASS invalid or missing auth token", /\(WRONGPASS\).*token/, false],
  ])("%s", async (reply, pattern, mayAnswerResend) => {
    const refusing = own(await startGateway(server.url));
    refusing.refusal = reply;
    for (const options of [{}, { retry: false }, { enableAutoPipelining: false, retry: false }]) {
      const store = upstashStore(upstashClient(refusing.url, options));
      const isInDoubt = mayAnswerResend && !("retry" in options);
      expect(await faultOf(store.set("key", "value"))).toEqual(refusal(pattern, false, isInDoubt));
      expect(await faultOf(store.get("key"))).toEqual(refusal(pattern, false));
    }
  });

  test("a wrong token", async () => {
    const store = upstashStore(upstashClient(`${gateway.url}wrong`));
    expect(await faultOf(store.set("key", "value"))).toEqual(refusal(/credentials.*token/, false));
  });
});

describe.concurrent("a client that sends nothing", () => {
  const socket = { reconnectStrategy: 20 };
  const withoutQueue: Record<string, (url: string) => { connect(): Promise<unknown> }> = {
    "node-redis": (url) => current.createClient({ url, socket, disableOfflineQueue: true }),
    "node-redis 4": (url) => version4.createClient({ url, socket, disableOfflineQueue: true }),
    ioredis: (url) => new Redis(url, { enableOfflineQueue: false, lazyConnect: true }),
    ...("Bun" in globalThis && { Bun: (url) => new Bun.RedisClient(url, { enableOfflineQueue: false }) }),
  };

  test.each(Object.keys(withoutQueue))("is a passing refusal while it is offline: %s", async (name) => {
    const proxy = own(await startProxy(urls.redis));
    // biome-ignore lint/suspicious/noExplicitAny: one of four clients
    const client: any = withoutQueue[name](proxy.url);
    client.on?.("error", ignore);
    await client.connect();
    own({ stop: () => (client.destroy ?? client.disconnect ?? client.close).call(client) });
    const store = redisStore(client, { prefix: freshPrefix() });
    proxy.setMode("refuse");
    proxy.cut();
    await until(() => store.get("key").then(ignore, ({ message }) => message.includes("offline")));
    expect(await faultOf(store.set("key", "value"))).toEqual(refusal(/is offline/, true));
    proxy.setMode("pass");
    expect(await until(() => store.setNX("key", "value").catch(ignore))).toBe(true);
  });

  test("is a passing refusal while its pool has no free client", async () => {
    const pool = current.createClientPool({ url: urls.redis }, { maximum: 1, acquireTimeout: 10 });
    await pool.connect();
    own({ stop: () => pool.destroy() });
    const fault = await pool.execute(() => faultOf(redisStore(pool).set("key", "value")));
    expect(fault).toEqual(refusal(/no free client/, true));
  });

  test.each([...SCHEMES, "redis+pool"])("is a lasting one once it is closed: %s", async (scheme) => {
    const { client, store, close } = await open(via(scheme, urls.redis));
    await store().get("key");
    await close();
    await until(() => (client.status ?? "end") === "end");
    const closed = refusal(/not connected.*connect\(\)/, false);
    for (const write of writes) expect(await faultOf(write(store()))).toEqual(closed);
    expect(await faultOf(store().subscribe("news", deaf))).toEqual(closed);
  });
});
