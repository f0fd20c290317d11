// The reads and the lock requests of one tick travel together.
import { describe, expect, test } from "vitest";
import { createLock } from "../../../mod.ts";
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
])("through %s", (_, connection) => {
  const newStore = (options = {}) => connection.store({ prefix: freshPrefix(), ...options });

  test("64 reads take two requests, and each gets its own value", async () => {
    const store = newStore();
    const values = keys
      .map((_, at) => [undefined, "", "QUEUED", "+1", "\ud800", "日本\n"][at] ?? `${at}`)
      .with(0, undefined);
    await Promise.all(keys.slice(1).map((key, at) => store.set(key, values[at + 1])));
    const readAll = async () => expect(await Promise.all(keys.map((key) => store.get(key)))).toEqual(values);
    expect(await requestsOf(readAll)).toBe(2);
  });

  test("64 locks are taken in four requests, and released in four", async () => {
    const store = newStore();
    const runAll = async () => {
      const leases = await Promise.all(keys.map((key) => createLock(store, key).acquire()));
      expect(await Promise.all(leases.map((lease) => lease.release()))).not.toContain(false);
    };
    expect(await requestsOf(runAll)).toBe(8);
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
    const [before, bad, after] = ["a", "bad", "b"].map((key) => createLock(store, key).tryAcquire());
    expect((await faultOf(bad)).message).toBe('Cannot read "lock:bad": its record is corrupt');
    expect(await Promise.all([before, after])).not.toContain(undefined);
  });
});

test("a key that is denied, or of the wrong type, fails alone", async () => {
  await ask(server, "ACL", "SETUSER", "narrow", "on", "nopass", "+@all", "&*", "~acl:{*ok*");
  const store = (await open(`${via("ioredis", server.url)}?username=narrow&password=any`)).store({
    prefix: "acl:",
  });
  await store.set("ok", "value");
  const [read, denied] = [store.get("ok"), faultOf(store.get("secret"))];
  expect([await read, (await denied).message]).toEqual(["value", expect.stringMatching(/"secret".*NOPERM/)]);

  await store.set("lock:ok-typed", "1:5 1 9000000000000");
  await ask(server, "SET", "acl:{lock:ok-typed}:queue", "text");
  const take = (key) => createLock(store, key).tryAcquire();
  const [first, second, third] = [take("ok-1"), faultOf(take("ok-typed")), take("ok-2")];
  expect((await second).message).toMatch(/"lock:ok-typed".*WRONGTYPE/);
  expect(await Promise.all([first, third])).not.toContain(undefined);
});

test("with `sharded`, no request names the keys of two slots", async () => {
  const store = (await open(server.url)).store({ prefix: freshPrefix(), sharded: true });
  const eight = keys.slice(0, 8);
  expect(await requestsOf(() => Promise.all(eight.map((key) => createLock(store, key).acquire())))).toBe(8);
  expect(await requestsOf(() => Promise.all(eight.map((key) => store.get(key))))).toBe(8);
});

test("a server that keeps to a cluster's rules is found out, and no call fails", async () => {
  const bus = `${await freePort()}`;
  const strict = own(await startRedis("--cluster-enabled", "yes", "--cluster-port", bus));
  await ask(strict, "CLUSTER", "ADDSLOTSRANGE", 0, 16_383);
  await until(async () => String(await ask(strict, "CLUSTER", "INFO")).includes("cluster_state:ok"));
  const store = (await open(strict.url)).store();
  const useAll = () => Promise.all(keys.map((key) => createLock(store, key).run(() => store.get(key))));
  await useAll();
  await ask(strict, "CONFIG", "RESETSTAT");
  await useAll();
  expect(await ask(strict, "INFO", "errorstats")).not.toContain("CROSSSLOT");
});
