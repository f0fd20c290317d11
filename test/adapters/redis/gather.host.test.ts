// The reads and the lock requests of one tick travel together.
import { describe, expect, test } from "vitest";
import { redisStore } from "../../../adapters/redis.ts";
import { createLock } from "../../../mod.ts";
import { shardOf } from "../../../src/core/escape.ts";
import { freshPrefix } from "../../fixtures/backends.ts";
import { via } from "../../fixtures/clients.ts";
import { ask } from "../../fixtures/clusters.ts";
import { until } from "../../fixtures/events.ts";
import { startGateway } from "../../fixtures/gateway.ts";
import { freePort, startRedis } from "../../fixtures/servers.ts";
import { faultOf, open, own } from "./fixtures/own-server.ts";

const server = own(await startRedis());
const gateway = own(await startGateway(server.url));
const keys = Array.from({ length: 64 }, (_, at) => `key:${at}`);

/** How many requests `work` sends. Each script and each read of a batch runs one `MGET`, and a lone read one `GET`. */
async function requestsOf(work: () => Promise<unknown>): Promise<number> {
  await ask(server, "CONFIG", "RESETSTAT");
  await work();
  const counts = String(await ask(server, "INFO", "commandstats")).matchAll(/cmdstat_m?get:calls=(\d+)/g);
  return [...counts].reduce((sum, [, calls]) => sum + Number(calls), 0);
}

describe.each([
  ["node-redis", await open(server.url)],
  ["ioredis with a keyPrefix", await open(`${via("ioredis", server.url)}?keyPrefix=app:`)],
  ["Upstash", await open(gateway.url)],
  ...("Bun" in globalThis ? [["Bun", await open(via("bun", server.url))]] : []),
])("through %s", (name, connection) => {
  const newStore = (options = {}) => connection.store({ prefix: freshPrefix(), ...options });

  test("64 reads take three requests, and each gets its own value", async () => {
    const store = newStore();
    const values = keys
      .map((_, at) => [undefined, "", "QUEUED", "+1", "\ud800", "日本\n"][at] ?? `${at}`)
      .with(0, undefined);
    await Promise.all(keys.slice(1).map((key, at) => store.set(key, values[at + 1])));
    const readAll = async () => expect(await Promise.all(keys.map((key) => store.get(key)))).toEqual(values);
    expect(await requestsOf(readAll)).toBe(3);
  });

  test("64 locks are taken in three requests at most, and released in as many", async () => {
    const store = newStore();
    const runAll = async () => {
      const leases = await Promise.all(keys.map((key) => createLock(store, key).acquire()));
      expect(await Promise.all(leases.map((lease) => lease.release()))).not.toContain(false);
    };
    await runAll();
    await runAll();
    // Where each command is billed, the first of a tick does not go ahead alone.
    expect(await requestsOf(runAll)).toBe(name === "Upstash" ? 4 : 6);
  });

  test("a read does not see a write that was called after it", async () => {
    const store = newStore();
    await Promise.all([
      store.set("a", "old"),
      store.set("b", "old"),
      store.get("a"),
      store.get("a"),
      store.get("b"),
    ]);
    await store.delete("none");
    const calls = [store.get("a"), store.get("a"), store.get("b"), store.delete("b")];
    expect(await Promise.all(calls)).toEqual(["old", "old", "old", true]);
  });

  test("writes between large batches of reads keep their order", async () => {
    const store = newStore();
    await store.get("key");
    const rounds = ["a", "b", "c"].map((value) => {
      const writing = store.set("key", value);
      return Promise.all([writing, ...keys.map((key) => store.get(key)), store.get("key")]);
    });
    expect((await Promise.all(rounds)).map((values) => values.at(-1))).toEqual(["a", "b", "c"]);
  });

  test("of the bids for one lock in a tick, the first wins", async () => {
    const lock = createLock(newStore(), "key");
    const leases = await Promise.all(keys.map(() => lock.tryAcquire()));
    expect(leases.map(Boolean)).toEqual(keys.map((_, at) => at === 0));
  });

  test("long keys are spread over requests that a server takes", async () => {
    const store = newStore();
    const take = (key) => createLock(store, key.padEnd(16_000, "k")).tryAcquire();
    expect(await requestsOf(() => Promise.all(keys.slice(0, 16).map(take)))).toBeGreaterThan(3);
  });

  test("a corrupt lock does not fail its neighbours", async () => {
    const store = newStore();
    await store.set("lock:bad", "nonsense");
    const [, before, bad, after] = ["lone", "a", "bad", "b"].map((key) =>
      createLock(store, key).tryAcquire(),
    );
    expect((await faultOf(bad)).message).toBe('Cannot read "lock:bad": its record is corrupt');
    expect(await Promise.all([before, after])).not.toContain(undefined);
  });
});

test("a read does not see a later write while the client is yet to be made", async () => {
  const { client } = await open(server.url);
  const store = redisStore(async () => client, { prefix: freshPrefix() });
  expect(await Promise.all([store.get("key"), store.set("key", "later")])).toEqual([undefined, undefined]);
});

test("a key that is denied, or of the wrong type, fails alone", async () => {
  await ask(server, "ACL", "SETUSER", "narrow", "on", "nopass", "+@all", "&*", "~acl:{*ok*");
  const store = (await open(`${via("ioredis", server.url)}?username=narrow&password=any`)).store({
    prefix: "acl:",
  });
  await store.set("ok", "value");
  const [, read, denied] = [store.get("ok-lone"), store.get("ok"), faultOf(store.get("secret"))];
  expect([await read, (await denied).message]).toEqual(["value", expect.stringMatching(/"secret".*NOPERM/)]);

  await store.set("lock:ok-typed", "1:5 1 9000000000000");
  await ask(server, "SET", "acl:{lock:ok-typed}:queue", "text");
  const wide = (await open(server.url)).store({ prefix: "acl:" });
  const take = (key) => createLock(wide, key).tryAcquire();
  // Locks travel together once the server has shown that it holds all keys.
  const takeFour = () => Promise.all([1, 2, 3, 4].map((at) => take(`warm-${at}`)));
  await until(async () => (await requestsOf(takeFour)) === 2);
  const [, first, second, third] = [take("lone"), take("ok-1"), faultOf(take("ok-typed")), take("ok-2")];
  expect((await second).message).toMatch(/"lock:ok-typed".*WRONGTYPE/);
  expect(await Promise.all([first, third])).not.toContain(undefined);
});

test("behind a proxy that sends a script to its first key's server, no lock is granted twice", async () => {
  const clients = [(await open(server.url)).client, (await open(own(await startRedis()).url)).client];
  const serverOf = (name: string) => clients[shardOf(/{.*}/.exec(name)[0], 2)];
  const sendCommand = ([name, ...args]: string[]) =>
    name === "MGET"
      ? Promise.all(args.map((key) => serverOf(key).get(key)))
      : serverOf(args[name.startsWith("EVAL") ? 2 : 0]).sendCommand([name, ...args]);
  const store = redisStore({ isOpen: true, sendCommand }, { prefix: freshPrefix(), notifications: false });
  for (const key of keys) await createLock(store, key).acquire();
  const again = await Promise.all(keys.map((key) => createLock(store, key).tryAcquire()));
  expect(again.filter(Boolean)).toEqual([]);
});

test("a lone release goes out before the client closes", async () => {
  const [{ client, store }, prefix] = [await open(via("ioredis", server.url)), freshPrefix()];
  const lock = createLock(store({ prefix }), "key");
  await lock.run(() => {});
  const lease = await lock.acquire();
  expect(await Promise.all([lease.release(), client.quit()])).toEqual([true, "OK"]);
});

test("a server that keeps to a cluster's rules is found out, and no call fails", async () => {
  const bus = `${await freePort()}`;
  const strict = own(await startRedis("--cluster-enabled", "yes", "--cluster-port", bus));
  await ask(strict, "CLUSTER", "ADDSLOTSRANGE", 0, 16_383);
  await until(async () => String(await ask(strict, "CLUSTER", "INFO")).includes("cluster_state:ok"));
  const store = (await open(strict.url)).store();
  const useAll = () => Promise.all(keys.map((key) => createLock(store, key).run(() => store.get(key))));
  // Reads find it out for themselves, and those inside the locks may happen never to meet.
  await Promise.all([useAll(), ...keys.map((key) => store.get(key))]);
  await ask(strict, "CONFIG", "RESETSTAT");
  await useAll();
  expect(await ask(strict, "INFO", "errorstats")).not.toContain("CROSSSLOT");
});
