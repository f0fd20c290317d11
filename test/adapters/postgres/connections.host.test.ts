// Pools that are small, stuck or stale, and the poolers in front of them.
import { once } from "node:events";
import { connect, createServer } from "node:net";
import pg from "pg";
import olderPostgres from "postgres-3";
import { describe, expect, test } from "vitest";
import { postgresStore } from "../../../adapters/postgres.ts";
import { createCache, createLock, createOnce, createThrottle, UnsupportedError } from "../../../mod.ts";
import { urls } from "../../fixtures/backends.ts";
import { sleep, until } from "../../fixtures/events.ts";
import { neonClient } from "../../fixtures/neon.ts";
import { startPgBouncer } from "../../fixtures/postgres.ts";
import { startProxy } from "../../fixtures/proxy.ts";
import { failureOf, refusal } from "../fixtures/refusals.ts";
import { freshDatabase, here, openAs, POOLS, SOCKET_POOLS, untilTestEnds } from "./fixtures/clients.ts";
import { admin, apart, freshName } from "./fixtures/database.ts";

const silent = { onMessage() {}, onLost() {} };

test.each(here("pg.Client", "pg.Client 8.16", "Neon's Client", "pg"))(
  "%s grants nothing inside a transaction, whether or not it has been used",
  async (kind) => {
    const options = apart();
    const lockOn = (client) => createLock(postgresStore(client, options), "key");
    const { client, run } = await openAs(kind === "pg" ? "pg.Client 8.16" : kind, urls.postgres);
    for (const statements of [["BEGIN"], ["BEGIN"], ["BEGIN", "SELECT 1/0"]]) {
      for (const sql of statements) await run(sql).catch(() => {});
      expect(await failureOf(lockOn(client).tryAcquire())).toEqual(refusal("lasts", /inside a transaction/));
      await run("ROLLBACK");
      expect(await lockOn(client).run(() => lockOn(admin).isLocked())).toBe(true);
    }
  },
);

test.each(here("pg", "pg 8.16", "Neon's Pool"))(
  "%s grants nothing on a connection that was given back inside a transaction",
  async (kind) => {
    const { client, run } = await openAs(kind, urls.postgres, 1);
    for (const options of [apart(), apart()]) {
      await run("BEGIN");
      const lease = await createLock(postgresStore(client, options), "key").acquire();
      await run("ROLLBACK");
      expect(await createLock(postgresStore(admin, options), "key").isLocked()).toBe(true);
      await lease.release();
    }
  },
);

test("each request of Neon's HTTP driver says that it must not be cached, beside the user's own options", async () => {
  const { neonConfig } = await import("@neondatabase/serverless");
  const requests = [];
  neonConfig.fetchFunction = (url, init) => requests.push(init) && fetch(url, init);
  untilTestEnds({ stop: () => Object.assign(neonConfig, { fetchFunction: undefined }) });
  const client = neonClient(urls.neon, { fetchOptions: { cache: "force-cache", priority: "high" } });
  const prices = createCache(postgresStore(client, { ...apart(), table: freshName() }), "prices");
  await prices.fetch("tea", () => 3);
  await prices.delete("tea");
  expect(new Set(requests.map(({ cache, priority }) => `${cache} ${priority}`))).toEqual(
    new Set(["no-store high"]),
  );
});

describe.each(SOCKET_POOLS)("through %s", (kind) => {
  test("a locked table takes no more backends than the pool has", async () => {
    const database = await freshDatabase();
    const { client } = await openAs(kind, database.url, 3);
    await postgresStore(client, apart()).get("key");
    const store = postgresStore(client, { requestTimeout: 400 });
    const locker = await openAs("pg.Client", database.url);
    await locker.run("BEGIN; LOCK oncely.oncely");
    const blocked = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'`;
    const counts = [];
    // That is long enough to give each connection up three times.
    for (let round = 0; round < 7; round++) {
      await Promise.allSettled([1, 2, 3, 4].map((key) => store.set(`${key}`, "value")));
      counts.push((await database.run(blocked)).length);
    }
    // A cancel may be on its way when a busy machine lets its connection's time run out.
    await until(async () => (await database.run(blocked)).length <= 3, 5000);
    expect(Math.max(...counts)).toBeGreaterThan(0);
    await locker.run("COMMIT");
    expect(await createLock(postgresStore(client, apart()), "key").run(() => "ran")).toBe("ran");
  });

  test("on a replica, reads and the user's queries stay right, and few sessions are ended", async () => {
    const database = await freshDatabase();
    await postgresStore((await openAs("pg", database.url)).client).set("key", "value");
    const { url } = await database.role(
      "LOGIN SUPERUSER",
      "ALTER ROLE % SET default_transaction_read_only = on",
    );
    const { client, run } = await openAs(kind, url, 2);
    const store = postgresStore(client, { requestTimeout: "20s" });
    const sessions = new Set();
    const started = Date.now();
    for (let round = 0; round < 40; round++) {
      await expect(store.set("key", "other")).rejects.toThrow("read-only");
      const [read, asked] = await Promise.allSettled([
        store.get("key"),
        run("SELECT pg_backend_pid() AS pid"),
      ]);
      // postgres.js 3 gives the error that ended a session to the first query of the next.
      const errors = [read.reason?.cause, asked.reason];
      if (kind === "postgres.js 3" && errors.some((error) => error?.code === "57P01")) continue;
      expect([read.value, asked.value]).toEqual(["value", [{ pid: expect.any(Number) }]]);
      sessions.add(asked.value[0].pid);
    }
    expect(sessions.size).toBeGreaterThan(0);
    expect(sessions.size).toBeLessThanOrEqual(2 + 4 * Math.ceil((Date.now() - started + 1) / 5000));
  });

  test("a search for the table on a connection that is silent holds up no later call", async () => {
    await postgresStore(admin).get("key");
    let searches = 0;
    const server = createServer((socket) => {
      const target = connect({ port: Number(new URL(urls.postgres).port), host: "127.0.0.1" });
      target.on("error", () => {}).pipe(socket);
      socket.on("error", () => {}).on("close", () => target.destroy());
      socket.on("data", (bytes) => {
        if (bytes.includes('"isChosen"') && searches++ === 0) target.unpipe(socket);
        target.write(bytes);
      });
      sockets.push(socket);
    });
    const sockets = [];
    await once(server.listen(0, "127.0.0.1"), "listening");
    const { client } = await openAs(
      kind,
      `postgres://postgres@127.0.0.1:${server.address().port}/postgres`,
      3,
    );
    untilTestEnds({ stop: () => [server.close(), ...sockets.map((socket) => socket.destroy())] });
    await expect(postgresStore(client, { requestTimeout: 1200 }).get("key")).rejects.toThrow();
    await until(() => searches > 0);
    expect(await postgresStore(client, { ...apart(), requestTimeout: "10s" }).get("key")).toBeUndefined();
  });
});

test("over Neon's HTTP driver, requests that hang keep their places", async () => {
  await postgresStore(admin).get("key");
  const client = neonClient(urls.neon);
  await postgresStore(client).get("key");
  let sent = 0;
  client.query = () => new Promise(() => sent++);
  const store = postgresStore(client, { requestTimeout: 100 });
  for (let round = 0; round < 8; round++)
    await Promise.allSettled(Array.from({ length: 40 }, (_, key) => store.set(`${key}`, "value")));
  expect(sent).toBe(64);
});

test("postgres.js works without pipelining", async () => {
  const sql = olderPostgres(urls.postgres, { max_pipeline: 0 });
  untilTestEnds({ stop: () => sql.end() });
  expect(await createLock(postgresStore(sql, apart()), "key").run(() => "ran")).toBe("ran");
});

describe.each(POOLS)("through %s", (kind) => {
  test("sessions that a failover has left read-only are replaced", async () => {
    const database = await freshDatabase();
    await postgresStore((await openAs("pg", database.url)).client, apart()).get("key");
    const { name, url } = await database.role(
      "LOGIN SUPERUSER",
      "ALTER ROLE % SET default_transaction_read_only = on",
    );
    const { client, run } = await openAs(kind, url, 4);
    await Promise.all([1, 2, 3, 4].map(() => run("SELECT pg_sleep(0.1)::text")));
    await database.run(`ALTER ROLE ${name} RESET ALL`);
    const store = postgresStore(client, apart());
    const runs = [1, 2, 3, 4, 5, 6].map((key) => createOnce(store, "charges").run(key, () => key));
    expect(await Promise.all(runs)).toEqual([1, 2, 3, 4, 5, 6]);
  });
});

test("a session that is read-only behind PgBouncer is replaced", async () => {
  const database = await freshDatabase();
  const name = new URL(database.url).pathname.slice(1);
  const bouncer = untilTestEnds(await startPgBouncer(database.url));
  await postgresStore((await openAs("pg", database.url)).client, apart()).get("key");
  await admin.query(`ALTER DATABASE ${name} SET default_transaction_read_only = on`);
  const { client, run } = await openAs("pg", bouncer.url.replace(/postgres$/, name));
  await run("SELECT 1");
  await admin.query(`ALTER DATABASE ${name} RESET ALL`);
  expect(await createLock(postgresStore(client, apart()), "key").run(() => "ran")).toBe("ran");
});

test.each(SOCKET_POOLS)(
  "through %s, a wrong password or user behind PgBouncer fails at once, by name",
  async (kind) => {
    const bouncer = untilTestEnds(await startPgBouncer(urls.postgres, "right"));
    for (const login of ["postgres:wrong", "nobody:right"]) {
      const proxy = untilTestEnds(await startProxy(bouncer.url));
      const { client } = await openAs(kind, proxy.url.replace("postgres@", `${login}@`), 1);
      expect(await failureOf(createLock(postgresStore(client, apart()), "key").acquire())).toEqual(
        refusal("lasts", /refused the user or the password/),
      );
      // One login takes three.
      expect(proxy.roundTrips).toBeLessThanOrEqual(9);
    }
  },
);

describe.each(here("pg", "Neon's Pool"))("with connections that are never answered, %s", (kind) => {
  test("recovers by itself", async () => {
    await postgresStore(admin).get("key");
    const sockets = [];
    const mute = createServer((socket) => sockets.push(socket.on("error", () => {})));
    await once(mute.listen(0, "127.0.0.1"), "listening");
    const proxy = untilTestEnds(await startProxy(urls.postgres));
    const { client, run } = await openAs(kind, proxy.url, 2);
    untilTestEnds({ stop: () => [mute.close(), ...sockets.map((socket) => socket.destroy())] });
    proxy.retarget(mute.address().port);
    // One of the two connections is the user's own.
    const users = run("SELECT 1").catch(() => "rejected");
    await expect(postgresStore(client, { requestTimeout: 1200 }).get("key")).rejects.toThrow("no connection");
    await until(() => sockets.length === 2);
    proxy.retarget(Number(new URL(urls.postgres).port));
    expect(await createLock(postgresStore(client, apart()), "key").run(() => "ran")).toBe("ran");
    expect(await users).toBe("rejected");
  });

  test("names connectionTimeoutMillis, and recovers with it", async () => {
    await postgresStore(admin).get("key");
    const proxy = untilTestEnds(await startProxy(urls.postgres));
    const { client } = await openAs(kind, proxy.url, 2);
    untilTestEnds({ stop: () => proxy.setMode("pass") });
    proxy.setMode("stall");
    const store = postgresStore(client, { ...apart(), requestTimeout: "2s" });
    for (let call = 0; call < 3; call++) {
      expect(await failureOf(store.set("key", "value"))).toEqual(
        refusal("passes", /connectionTimeoutMillis/),
      );
    }

    const patient = (await openAs(kind, proxy.url, 1)).client;
    patient.options.connectionTimeoutMillis = 1000;
    await expect(postgresStore(patient, apart()).set("key", "value")).rejects.toMatchObject({
      outcomeUnknown: false,
    });
    await until(() => patient.totalCount === 0);
    proxy.setMode("pass");
    expect(await createLock(postgresStore(patient, apart()), "key").run(() => "ran")).toBe("ran");
  });
});

describe("a pg.Client that is made with stream", () => {
  async function clientOver(port: number, settings: object): Promise<pg.Client> {
    const socket = connect({ port, host: "127.0.0.1" });
    await new Promise((resolve) => socket.once("connect", resolve));
    // As connectors do, whose socket is open by the time that pg has it.
    socket.connect = () => void process.nextTick(() => socket.emit("connect"));
    const client = new pg.Client({ user: "postgres", ...settings, stream: () => socket });
    await client.connect();
    untilTestEnds({ stop: () => client.end() });
    return client;
  }

  test("polls, and calls on no other server", async () => {
    const other = untilTestEnds(await startProxy(urls.postgres));
    const client = await clientOver(Number(new URL(urls.postgres).port), {
      host: "127.0.0.1",
      port: other.port,
    });
    const store = postgresStore(client, apart());
    await expect(store.subscribe("news", silent)).rejects.toThrow(UnsupportedError);
    const turns = [1, 2].map((turn) => createLock(store, "key").run(() => sleep(20).then(() => turn)));
    expect([await Promise.all(turns), other.roundTrips]).toEqual([[1, 2], 0]);
  });

  test("listens where its socket leads, if only its host is another", async () => {
    const port = Number(new URL(urls.postgres).port);
    // Nothing listens at this loopback address.
    const store = postgresStore(await clientOver(port, { host: "127.0.0.2", port }), apart());
    const heard = [];
    const unsubscribe = await store.subscribe("news", { ...silent, onMessage: (text) => heard.push(text) });
    await store.publish("news", "hello");
    await until(() => heard.length > 0);
    unsubscribe();
  });
});

test("a pooler that refuses DISCARD, advisory locks and NOTIFY, as Hyperdrive may, fails no call", async () => {
  const { client } = await openAs("pg.Client", (await freshDatabase()).url);
  const query = client.query.bind(client);
  const refused = new Set();
  client.query = (config) => {
    const word = /DISCARD|advisory|notify/i.exec(config.text)?.[0];
    if (!word) return query(config);
    refused.add(word);
    return query("DO $$ BEGIN RAISE feature_not_supported; END $$");
  };
  const store = postgresStore(client, { ...apart(), notifications: false });
  const turns = [1, 2].map((turn) => createLock(store, "key").run(() => sleep(20).then(() => turn)));
  expect(await Promise.all(turns)).toEqual([1, 2]);
  await until(async () => {
    for (let write = 0; write < 100; write++) await store.set("key", "value");
    return refused.has("DISCARD");
  });
  expect(await store.get("key")).toBe("value");
});

test("a reading of the clock that has waited for the pool costs a throttle nothing", async () => {
  const { client } = await openAs("pg", urls.postgres, 1);
  await postgresStore(client).get("key");
  const throttle = createThrottle(postgresStore(client, apart()), "api", {
    count: 8,
    period: "1s",
    burst: 2,
  });
  const busy = await client.connect();
  setTimeout(() => busy.release(), 2000);
  const allowed = [];
  for (let take = 0; take < 6; take++) {
    allowed.push((await throttle.take("key")).allowed);
    await sleep(250);
  }
  expect(allowed).toEqual(Array(6).fill(true));
});
