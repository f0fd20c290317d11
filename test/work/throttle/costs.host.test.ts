// What a take costs on the servers that step it themselves, and how their records bear many writers.

import { once } from "node:events";
import { Redis } from "ioredis";
import { createClient } from "redis";
import { afterAll, describe, expect, test } from "vitest";
import { postgresStore } from "../../../adapters/postgres.ts";
import { redisStore } from "../../../adapters/redis.ts";
import { upstashStore } from "../../../adapters/upstash.ts";
import { createThrottle } from "../../../mod.ts";
import {
  admin,
  apart,
  asNewUser,
  freshName,
  open,
  own,
  SOCKET_CLIENTS,
} from "../../adapters/postgres/fixtures/database.ts";
import { freshPrefix, urls } from "../../fixtures/backends.ts";
import { sleep, until } from "../../fixtures/events.ts";
import { startGateway } from "../../fixtures/gateway.ts";
import { intercept } from "../../fixtures/intercept.ts";
import { startProxy } from "../../fixtures/proxy.ts";
import { startRedis } from "../../fixtures/servers.ts";
import { upstashClient } from "../../fixtures/upstash.ts";

const redis = new Redis(urls.redis);
afterAll(() => redis.disconnect());

const LIMITS = [
  ["a window", { count: 100, period: "1h" }],
  ["a bucket", { count: 100, period: "1h", burst: 100 }],
  ["a quota", { count: 100, resets: "month" }],
] as const;

describe("on Redis", () => {
  test("concurrent takes are one request, and a key one small record that expires", async () => {
    const prefix = freshPrefix();
    const methods: string[] = [];
    const store = intercept(
      redisStore(redis, { prefix }),
      ({ method }, send) => methods.push(method) && send(),
    );
    const api = createThrottle(store, "api", { period: "1m", burst: 100 });
    await api.take("key");
    await Promise.all(Array.from({ length: 64 }, () => api.take("key")));
    expect(methods).toEqual(["native", "native"]);
    const keys = await redis.keys(`${prefix}*`);
    expect([keys.length, (await redis.strlen(keys[0])) < 150]).toEqual([1, true]);
    expect((await redis.pttl(keys[0])) / 60_000).toBeCloseTo(65, 0);
  });

  test("takes on many keys at once each get their own answer, and one damaged key fails alone", async () => {
    const store = redisStore(redis, { prefix: freshPrefix() });
    await store.set("throttle:api:13", "junk");
    const api = createThrottle(store, "api", { count: 100 });
    const keys = Array.from({ length: 80 }, (_, at) => at + 1);
    const left = keys.map((key) => api.take(key, { cost: key }).then(({ remaining }) => remaining, String));
    expect(await Promise.all(left)).toEqual(
      keys.map((key) => (key === 13 ? expect.stringContaining("corrupt") : 100 - key)),
    );
  });

  test("each of 100 writers' requests counts once, though it comes again after all the others", async () => {
    const options = { prefix: freshPrefix(), requestTimeout: "60s" };
    const resends: (() => Promise<unknown>)[] = [];
    const handle = () => {
      const store = intercept(redisStore(redis, options), (_, send) => resends.push(send) && send());
      return createThrottle(store, "api", { count: 1000 });
    };
    for (let at = 0; at < 100; at++) {
      const api = handle();
      await api.take("key", { cost: 3 });
      if (at % 2) await api.refund("key");
    }
    for (const resend of resends.splice(0)) await resend();
    expect((await handle().peek("key")).remaining).toBe(750);
  });
});

test.for(LIMITS)(
  "on Upstash, a take from %s is four commands, as @upstash/ratelimit's is",
  async ([, limit]) => {
    const server = own(await startRedis());
    const gateway = own(await startGateway(server.url));
    const client = new Redis(server.url);
    own({ close: () => client.disconnect() });
    const take = () => createThrottle(upstashStore(upstashClient(gateway.url)), "api", limit).take("key");
    await take();
    await client.config("RESETSTAT");
    await take();
    const calls = [...(await client.info("commandstats")).matchAll(/cmdstat_(\w+):calls=(\d+)/g)];
    expect(calls.map(([, name, times]) => `${name} ${times}`).sort()).toEqual([
      "evalsha 1",
      "mget 1",
      "set 1",
      "time 1",
    ]);
  },
);

test.concurrent.for([
  ["ioredis without its offline queue", (url) => new Redis(url, { enableOfflineQueue: false })],
  ["ioredis", (url) => new Redis(url)],
  ["node-redis", (url) => createClient({ url })],
] as const)("through %s, only the first take waits for a Redis that is down", async ([, create]) => {
  const proxy = own(await startProxy(urls.redis));
  const client = create(proxy.url).on("error", () => {});
  await (client.destroy ? client.connect() : once(client, "ready"));
  own({ close: () => (client.destroy ?? client.disconnect).call(client) });
  const store = redisStore(client, { prefix: freshPrefix(), requestTimeout: "2s" });
  const api = createThrottle(store, "api", { count: 1000, whenDown: "allow", onEvent() {} });
  await api.take("key");
  proxy.setMode("refuse");
  proxy.cut();
  expect((await api.take("key")).isDown).toBe(true);
  // Any one of these that waited as the first did would lose the race.
  const takes = async () => {
    for (let at = 0; at < 20; at++) await api.take(at);
    return "answered";
  };
  expect(await Promise.race([takes(), sleep(1900)])).toBe("answered");
  proxy.setMode("pass");
  await until(async () => !(await api.take("key")).isDown);
});

describe("on Postgres", () => {
  /** Counts the round trips of a take, by a client that has connected and done nothing else. */
  async function tripsOf(scheme: string, url: string, options: object, limit: object = { count: 100 }) {
    const proxy = own(await startProxy(url));
    const { client } = await open(scheme, proxy.url);
    await (client.unsafe ? client.unsafe("SELECT 1") : client.query("SELECT 1"));
    const api = createThrottle(postgresStore(client, options), "api", limit);
    const trips = [];
    for (const _ of ["new", "warm"]) {
      const before = proxy.roundTrips;
      await api.take("key");
      trips.push(proxy.roundTrips - before);
    }
    return { trips, remaining: (await api.peek("key")).remaining };
  }

  test.each(LIMITS)("a take from %s is one round trip, from a new process too", async (_, limit) => {
    const options = apart();
    const { client } = await open();
    await postgresStore(client, options).get("key");
    expect(await tripsOf("postgres", urls.postgres, options, limit)).toEqual({
      trips: [1, 1],
      remaining: 98,
    });
    expect(await tripsOf("postgres", urls.postgres, options, limit)).toEqual({
      trips: [1, 1],
      remaining: 96,
    });
  });

  test.each(SOCKET_CLIENTS)(
    "a new %s client makes its table, and the next finds it within its take",
    async (scheme) => {
      const options = { ...apart(), table: freshName() };
      expect((await tripsOf(scheme, urls.postgres, options)).remaining).toBe(98);
      const { client } = await open(scheme);
      let statements = 0;
      const [method, target] = client.unsafe ? ["unsafe", client] : ["connect", client];
      const send = target[method].bind(target);
      target[method] = (...args) => ++statements && send(...args);
      const { remaining } = await createThrottle(postgresStore(client, options), "api", { count: 100 }).take(
        "key",
      );
      expect([remaining, statements]).toEqual([97, 1]);
    },
  );

  test("a first take is refused where two tables may be the store's, and finds one that is off the path", async () => {
    const [table, schema] = [freshName(), freshName()];
    const take = async (name = table, url = urls.postgres) =>
      createThrottle(postgresStore((await open("postgres", url)).client, { table: name }), "api", {
        count: 9,
      }).take("key");
    await admin.query(`CREATE SCHEMA ${schema}`);
    await take(`${schema}.${table}`);
    const user = await asNewUser(
      `GRANT USAGE ON SCHEMA ${schema} TO %`,
      `GRANT ALL ON ${schema}.${table} TO %`,
    );
    expect((await take(table, user)).remaining).toBe(7);
    await take(`public.${table}`);
    await expect(take()).rejects.toThrow("has 2 tables that may be this store's");
    expect((await take(`public.${table}`)).remaining).toBe(7);
  });

  test("a first take closes a table that is open to other roles", async () => {
    const table = freshName();
    const take = async () =>
      createThrottle(postgresStore((await open()).client, { table }), "api").take("key");
    await take();
    await admin.query(`COMMENT ON TABLE ${table} IS NULL; GRANT SELECT ON ${table} TO PUBLIC`);
    await take();
    const { rows } = await admin.query(`SELECT has_table_privilege('public', '${table}', 'SELECT') AS open`);
    expect(rows).toEqual([{ open: false }]);
  });

  test("24 instances that are 30 ms away share a hot key, and none fails", async () => {
    const proxy = own(await startProxy(urls.postgres, 30));
    const options = { prefix: freshPrefix() };
    const clients = await Promise.all([0, 1, 2, 3].map(() => open("postgres", proxy.url)));
    const instance = async (_, at: number) => {
      const api = createThrottle(postgresStore(clients[at % 4].client, options), "api", { count: 150 });
      let allowed = 0;
      for (let call = 0; call < 8; call++) allowed += Number((await api.take("key")).allowed);
      return allowed;
    };
    const allowed = await Promise.all(Array.from({ length: 24 }, instance));
    expect(allowed.reduce((sum, each) => sum + each)).toBe(150);
  });

  test("a resend whose receipt may have been dropped is not counted again, and says so", async () => {
    const options = apart();
    const { store } = await open();
    const handle = (given = store(options)) => createThrottle(given, "api", { count: 100 });
    const losing = (others: number) => {
      let isLost = false;
      return intercept(store(options), async (_, send) => {
        const reply = await send();
        if (isLost) return reply;
        isLost = true;
        for (let other = 0; other < others; other++) await handle().take("key");
        throw new Error("ECONNRESET");
      });
    };
    expect((await handle(losing(20)).take("key")).remaining).toBe(99);
    await expect(handle(losing(40)).take("key")).rejects.toMatchObject({ outcomeUnknown: true });
    expect((await handle().peek("key")).remaining).toBe(38);
  });

  test("processes that only take still clear the rows that have expired", async () => {
    const options = { ...apart(), table: freshName() };
    const { store } = await open();
    await store(options).set("old", "value", 60_000);
    await admin.query(`UPDATE ${options.table} SET expires = expires - 80000`);
    await createThrottle(store(options), "api").take("key");
    await until(async () => (await admin.query(`SELECT FROM ${options.table}`)).rowCount === 1);
  });
});
