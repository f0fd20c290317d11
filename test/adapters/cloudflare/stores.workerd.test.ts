// Bindings, shards, limits and releases that differ. Calls from separate requests are in test/system/cloudflare.test.ts.
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { hostedMachines } from "../../../adapters/cloudflare/machines.ts";
import { d1Store, durableObjectStore } from "../../../adapters/cloudflare.ts";
import { sqliteStore } from "../../../adapters/sqlite.ts";
import {
  createBatchQueue,
  createClaims,
  createCounter,
  createJob,
  createLock,
  createLocks,
  createOnce,
  createSemaphore,
  createSequence,
  createThrottle,
  LimitError,
} from "../../../mod.ts";
import { freshPrefix } from "../../fixtures/backends.ts";
import { sleep, until } from "../../fixtures/events.ts";
import { placed, queued } from "../../lock/fixtures/queue.ts";
import { conforms } from "../../testing/fixtures/conforms.ts";
import { failureOf, refusal } from "../fixtures/refusals.ts";
import { apart, inObject, objectOf, through } from "./fixtures/object.ts";

function countedStore(options: object) {
  let count = 0;
  const counting = through((body, send) => ++count && send(body));
  return { counted: durableObjectStore(counting, options), requests: () => count };
}

describe.concurrent("a wrong binding is refused with the remedy", () => {
  test.each([
    ["none for an object", () => durableObjectStore(env.MISSING), "add it under durable_objects"],
    ["none for D1", () => d1Store(env.MISSING), "add it under d1_databases"],
    ["D1 for an object", () => durableObjectStore(env.DB), "use d1Store"],
    ["an object for D1", () => d1Store(env.ONCELY), "use durableObjectStore"],
    ["D1 for SQLite", () => sqliteStore(env.DB), 'use d1Store(database) from "oncely/cloudflare"'],
    ["a session", () => d1Store(env.DB.withSession()), "Pass the database itself"],
    ["a stub", () => durableObjectStore(objectOf("")), "This is a stub"],
    ["the whole env", () => durableObjectStore(env), "Pass one of its bindings"],
    ["KV", () => durableObjectStore(env.KV), "Workers KV has no conditional write"],
    [
      "no shards",
      () => durableObjectStore(env.ONCELY, { shards: 0 }),
      "shards must be an integer from 1 to 256",
    ],
  ])("%s", (_, create, remedy) => expect(create).toThrow(remedy));

  test.each([
    ["WITHOUT_SQL", /new_sqlite_classes/],
    ["SOMEONE_ELSE", /Export OncelyObject/],
  ])("the class %s", async (name, remedy) => {
    expect(await failureOf(createLock(durableObjectStore(env[name]), "key").acquire())).toEqual(
      refusal("lasts", remedy),
    );
  });
});

describe.concurrent("over four shards", () => {
  const fleet = (size: number) => {
    const options = { ...apart(), shards: 4 };
    return Array.from({ length: size }, () => durableObjectStore(env.ONCELY, options));
  };
  conforms({ fleet });

  test("locks are spread and listed, and another number of shards is refused for every key", async () => {
    const options = apart();
    const locks = createLocks(durableObjectStore(env.ONCELY, { ...options, shards: 4 }));
    const keys = Array.from({ length: 24 }, (_, at) => `key ${at}`).sort();
    await Promise.all(keys.map((key) => locks.get(key).acquire()));
    expect((await locks.list()).map(({ key }) => key)).toEqual(keys);
    const inFirst = await inObject(options.prefix, "sql", [
      ["SELECT key FROM oncely WHERE key LIKE 'lock:%'"],
    ]);
    expect((await inFirst.json()).length).toBeLessThan(24);

    for (const shards of [1, 8]) {
      const moved = createLocks(durableObjectStore(env.ONCELY, { ...options, shards }));
      expect(await Promise.all(keys.map((key) => failureOf(moved.get(key).tryAcquire())))).toEqual(
        Array(24).fill(refusal("lasts", /first used with shards: 4/)),
      );
    }
  });
});

describe.concurrent("a Durable Object", () => {
  const oneOfEach = (store) => [
    () => createLock(store, "lock").tryAcquire().then(Boolean),
    () => createThrottle(store, "throttle").run("key", () => 1),
    () => createClaims(store, "claims").claim("value", 7),
    () => createCounter(store, "counter", { flush() {}, delay: Infinity }).add("key"),
    () => createSequence(store, "sequence").next(),
    () => createBatchQueue(store, "queue").add(["item"]),
    () => createJob(store, "job").status("key"),
    () => createOnce(store, "once").status("key"),
  ];

  test("steps each machine in one request, and gives what a Worker does for an object of an older release", async () => {
    const named = new Set<string>();
    let requests = 0;
    const counted = through((body, send) => {
      requests++;
      named.add(/"machine":"(.*?)"/.exec(body)?.[1]);
      return send(body);
    });
    const older = through((body, send) => send(body.replaceAll('"machine":"', '"machine":"newer ')));
    const results = async (namespace) => {
      const all = [];
      for (const call of oneOfEach(durableObjectStore(namespace, apart()))) all.push(await call());
      return all;
    };
    expect(await results(counted)).toEqual(await results(older));
    expect([requests, [...named].sort()]).toEqual([
      8,
      hostedMachines()
        .map(({ name }) => name)
        .sort(),
    ]);
  });

  test("shares its records with a wrapped store, which swaps them", async () => {
    const options = apart();
    const store = durableObjectStore(env.ONCELY, options);
    const stores = [store, { ...durableObjectStore(env.ONCELY, options) }];
    const taken: number[] = [];
    await Promise.all(
      stores.map(async (each) => {
        for (let turn = 0; turn < 10; turn++) taken.push(await createSequence(each, "ids").next());
      }),
    );
    expect(new Set(taken).size).toBe(20);

    const held = await createLock(stores[1], "key").acquire();
    const waiting = createLock(store, "key").run(({ fence }) => fence);
    await placed(store, 1);
    await held.release();
    expect(await waiting).toBeGreaterThan(held.fence);
  });

  test("gives a whole term to a waiter whose request it has held for longer than that", async () => {
    const options = apart();
    const { counted, requests } = countedStore(options);
    const store = durableObjectStore(env.ONCELY, options);
    const held = await createLock(store, "key").acquire();
    const waiting = createLock(counted, "key", { ttl: 2500, heartbeat: "30s" }).acquire();
    await placed(counted, 1);
    await sleep(2600);
    await held.release();
    const lease = await waiting;
    expect(requests()).toBe(1);
    const [holder] = await createLock(store, "key").holders();
    expect(lease.expiresIn).toBeGreaterThan(0);
    expect(lease.expiresIn).toBeLessThanOrEqual(holder.expiresIn + 2);
  });

  test("keeps its waiters' places while there is always another turn to claim", async () => {
    const options = apart();
    await inObject(options.prefix, "slow");
    const started = performance.now();
    let acquires = 0;
    const counting = through((body, send) => {
      // After 10 s a watch ends, and its waiter is right to ask again.
      if (performance.now() < started + 9000) acquires += body.split('"acquire"').length - 1;
      return send(body);
    });
    const semaphore = createSemaphore(durableObjectStore(counting, options), "key", { limit: 12 });
    // Some turn ends during each sync, and the last come well after a heartbeat of 3 s.
    await Promise.all(Array.from({ length: 200 }, (_, at) => semaphore.run(() => sleep((at * 37) % 250))));
    expect(acquires).toBe(200);
  });

  test("keeps a watched waiter's place beyond its heartbeat, with no request from it", async () => {
    const options = apart();
    const { counted, requests } = countedStore(options);
    const store = durableObjectStore(env.ONCELY, options);
    const held = await createLock(store, "key").acquire();
    const order: string[] = [];
    const first = createLock(counted, "key", { heartbeat: 2000 }).acquire();
    await placed(counted, 1);
    await sleep(2500);
    const second = createLock(store, "key").run(() => order.push("second"));
    await placed(store, 1);
    await held.release();
    const lease = await first;
    expect([requests(), order]).toEqual([1, []]);
    await lease.release();
    await second;
  });

  test("that restarts keeps its holder, and its waiters in their order", async () => {
    const options = apart();
    const store = durableObjectStore(env.ONCELY, options);
    const lock = createLock(store, "key", { heartbeat: "20s" });
    const held = await lock.acquire();
    const order: number[] = [];
    const runs = [0, 1, 2].map((at) => lock.run(() => order.push(at)));
    await queued(store, "key", 3);
    await expect(inObject(options.prefix, "restart")).rejects.toThrow();
    expect([await held.renew(), order, await held.release()]).toEqual([true, [], true]);
    await Promise.all(runs);
    expect(order).toEqual([0, 1, 2]);
  });

  test("takes no lock for an acquire that its own release has overtaken", async () => {
    const options = apart();
    let sendLate: () => Promise<Response>;
    const delaying = through((body, send) => {
      if (!body.includes('"acquire"')) return send(body);
      // Another writer's name stands for a release that went by another of this process's writers.
      sendLate ??= () => send(body.replace('"writer":"', '"writer":"other'));
      return new Promise(() => {});
    });
    const hasty = durableObjectStore(delaying, { ...options, requestTimeout: 1000 });
    await expect(createLock(hasty, "key").tryAcquire()).rejects.toMatchObject({ outcomeUnknown: true });
    await until(
      async () =>
        (await (await inObject(options.prefix, "sql", [["SELECT 1 FROM sqlite_master"]])).json())[0],
    );
    await sendLate();
    expect(await createLock(durableObjectStore(env.ONCELY, options), "key").isLocked()).toBe(false);
  });

  test("that is overloaded is not asked again", async () => {
    let requests = 0;
    const overloaded = through(async () => {
      requests++;
      throw Object.assign(new Error("Durable Object is overloaded"), { overloaded: true });
    });
    const next = createSequence(durableObjectStore(overloaded), "ids").next();
    await expect(next).rejects.toThrow("is overloaded. Spread the keys over more shards");
    expect(requests).toBe(1);
  });

  test("makes its table again after deleteAll", async () => {
    const options = apart();
    const sequence = createSequence(durableObjectStore(env.ONCELY, options), "ids");
    await sequence.next();
    await inObject(options.prefix, "wipe");
    expect([await sequence.next(), await sequence.next()]).toEqual([1, 2]);
  });

  test("answers no other caller", async () => {
    expect((await objectOf(freshPrefix()).fetch("https://test/")).status).toBe(415);
  });
});

test("D1 makes its table again, and names another program's", async () => {
  const store = d1Store(env.SPARE_DB, apart());
  await Promise.all(Array.from({ length: 20 }, (_, at) => d1Store(env.SPARE_DB).set(`${at}`, "value")));
  await env.SPARE_DB.exec("DROP TABLE oncely");
  expect(await store.setNX("key", "value")).toBe(true);
  await env.SPARE_DB.exec("DROP TABLE oncely\nCREATE TABLE oncely (id)");
  expect(await failureOf(store.set("key", "value"))).toEqual(refusal("lasts", /other columns/));
});

test.each([
  ["D1", () => d1Store(env.DB, apart())],
  ["a Durable Object", () => durableObjectStore(env.ONCELY, apart())],
])("on %s, a value that outgrows a row once it is packed is a LimitError", async (_, open) => {
  const store = open();
  await store.set("key", "old");
  await expect(store.set("key", "\0".repeat(1_000_000))).rejects.toThrow(LimitError);
  expect(await store.get("key")).toBe("old");
});

test("on D1, 30 isolates that race for one key take with one query each, and none fails", async () => {
  const options = apart();
  let queries = 0;
  const counting = {
    prepare: (sql) => ++queries && env.DB.prepare(sql),
    batch: (statements) => env.DB.batch(statements),
    exec: (sql) => env.DB.exec(sql),
  };
  const take = () => createThrottle(d1Store(counting, options), "api", { count: 21 }).take("key");
  await take();
  queries = 0;
  const answers = await Promise.all(Array.from({ length: 30 }, take));
  expect([answers.filter(({ allowed }) => allowed).length, queries]).toEqual([20, 30]);
});
