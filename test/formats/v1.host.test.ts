// Every release must read the records in v1/, v1-sql/ and v1-additions/, which scripts/record-formats.ts took from real servers.
import { readFileSync } from "node:fs";
import { afterAll, beforeAll, describe, expect, it } from "vitest";
import {
  type CounterBatch,
  cached,
  createBatchQueue,
  createCache,
  createClaims,
  createCounter,
  createJob,
  createLock,
  createMap,
  createOnce,
  createReadWriteLock,
  createSemaphore,
  createSequence,
  createThrottle,
  defaultCodec,
  memoize,
  memoizeMethods,
  memoOf,
  rawCodec,
  type Store,
} from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { keysIn } from "../map/fixtures/contents.ts";
import { openOwn, type Raw, type RawRecord, SERVERS, type ServerName } from "./fixtures/raw.ts";
import { EVERY_KIND, LONG, ODD, PAGED_KEYS, TICK, User } from "./fixtures/specimens.ts";

/** The first release did not have these stores. They write the same format. */
const LATER_STORES = /^(postgres|d1|durable-object)\./;
const recorded = (file: string, folder = LATER_STORES.test(file) ? "v1-sql" : "v1"): string =>
  readFileSync(new URL(`${folder}/${file}`, import.meta.url), "utf8").trim();
const parsed = (lines: string) => lines.split("\n").map((line) => JSON.parse(line));
const unused = (..._: unknown[]): never => {
  throw new Error("The recording should have answered this call");
};
const same = <T>(items: T): T => items;

/** Gives a suite a server of its own that holds these records. */
function serving(name: ServerName, records: RawRecord[]): { store: Store; raw: Raw } {
  const place = {} as ReturnType<typeof serving>;
  let stop = (): unknown => undefined;
  beforeAll(async () => {
    const own = await openOwn(name);
    Object.assign(place, own);
    stop = own.stop;
    await place.raw.load(records);
  });
  afterAll(() => stop());
  return place;
}

/** The record as a later release might write it. NATS's own header stays, as the other backends have none. */
function inFormat3(name: ServerName, record: RawRecord): RawRecord {
  // A Durable Object's own notes are no feature's.
  if (record.prefix?.startsWith("%")) return record;
  const raise = (text: string): string =>
    name === "nats" ? text.replace("\n1:", "\n3:") : text.replace(/^1:/, "3:");
  return {
    ...record,
    value: typeof record.value === "string" ? raise(record.value) : record.value.map(raise),
  };
}

const has = (name: string): boolean => backends.some((backend) => backend.name === name);
// Miniflare needs Node. One run of its two stores is enough, so they go with the one that has Postgres.
const startsWorkers = has("postgres") && !("Bun" in globalThis || "Deno" in globalThis);
const reachable = SERVERS.filter((name) =>
  name === "d1" || name === "durable-object" ? startsWorkers : has(name),
);

describe.each(reachable)("on %s", (name) => {
  const [facts, ...first] = parsed(recorded(`${name}.jsonl`));
  // Both recordings have a store's notes about itself.
  const [, ...additions] = parsed(recorded(`${name}.jsonl`, "v1-additions"));
  const records = [...first, ...additions.filter(({ key }) => !first.some((record) => record.key === key))];
  const hasMaps = name !== "memcached";

  describe("format 1 holds", () => {
    const place = serving(name, records);

    it("a lock, with its holder and its fence", async () => {
      const lock = createLock(place.store, ODD);
      expect(await lock.holders()).toMatchObject([{ id: "alice b", fence: facts.fence }]);
      expect([await lock.tryAcquire(), await lock.release("alice b")]).toEqual([undefined, true]);
      expect(await lock.run((lease) => lease.fence)).toBeGreaterThan(facts.fence);
    });

    it("a waiter's place in the queue", async () => {
      const lock = createLock(place.store, "queued");
      expect([await lock.release("first"), await lock.tryAcquire()]).toEqual([true, undefined]);
    });

    it("the shares of a semaphore and of a read-write lock", async () => {
      const pool = createSemaphore(place.store, "pool", { limit: 3 });
      expect(await pool.holders()).toMatchObject([{ id: "two", weight: 2 }]);
      expect([await pool.tryAcquire({ weight: 2 }), (await pool.tryRun(same)).ran]).toEqual([
        undefined,
        true,
      ]);
      const { read, write } = createReadWriteLock(place.store, "shelf");
      expect(await read.holders()).toMatchObject([{ id: "reader" }]);
      expect([await write.tryAcquire(), (await read.tryRun(same)).ran]).toEqual([undefined, true]);
    });

    it("claims, and a throttle's turn", async () => {
      const claims = createClaims(place.store, "article", { scope: "site:1" });
      expect([await claims.claim("intro", 8), await claims.owner(ODD), (await claims.list()).length]).toEqual(
        [{ acquired: false, owner: 7 }, "bob", 2],
      );
      expect(await createThrottle(place.store, "mail").run("user:7", unused)).toMatchObject({ ran: false });
    });

    it("cache entries, with their tags and deletes", async () => {
      const cache = createCache(place.store, "app:1");
      expect(await cache.get("kinds")).toStrictEqual(EVERY_KIND);
      const keys = [ODD, LONG, "reloading", "cleared", "untagged", "deleted"];
      expect(await Promise.all(keys.map((key) => cache.get(key)))).toEqual([
        ...["odd", "long", "before"],
        ...Array(3).fill(undefined),
      ]);
      await cache.deleteTags([ODD]);
      expect([await cache.has("kinds"), await cache.has(ODD), cache.stats().errors]).toEqual([
        false,
        true,
        0,
      ]);
      expect(await createCache(place.store, "pages", { codec: rawCodec }).get("/")).toBe("<h1>\n\0</h1>");
    });

    it("the results of wrapped functions and methods", async () => {
      const cache = createCache(place.store, "app:1");
      const wrapped = cache.wrap("describe", unused);
      expect([await wrapped(new User(), { a: new Set([1, 2]), b: 1n }), await wrapped(LONG)]).toEqual([2, 1]);
      const method = cached(cache, { name: "User.greet" })(async (_: string) => unused(), { kind: "method" });
      expect(await method.call(new User(), "Ada")).toBe("Hi Ada");
    });

    if (hasMaps) {
      it("maps, with their order, their pages and an unfinished change", async () => {
        const settings = createMap(place.store, "settings");
        const { createdAt, updatedAt } = facts;
        expect(await settings.first()).toStrictEqual({ key: "z", value: EVERY_KIND, createdAt, updatedAt });
        await settings.set("new", 1);
        expect([await keysIn(settings), await settings.size()]).toEqual([["z", ODD, "new"], 3]);
        expect(await keysIn(createMap(place.store, "paged", { order: "key" }))).toEqual(
          PAGED_KEYS.toSorted(),
        );
        const unfinished = createMap(place.store, "unfinished");
        expect([await unfinished.size(), await unfinished.get("k")]).toEqual([1, "committed"]);
      });
    }

    it("a counter's sums, a batch in flight and a failed one", async () => {
      const batches: CounterBatch[] = [];
      const views = createCounter(place.store, "views", { flush: (batch) => batches.push(batch) });
      expect([await views.pending("flying"), await views.flush("flying")]).toEqual([7, false]);
      expect([await views.flushDue(), await views.flush(ODD)]).toEqual([1, true]);
      expect(batches).toMatchObject([
        { key: "failed", delta: 5, batchId: facts.batchId },
        { key: ODD, delta: -(2 ** 52) },
      ]);
    });

    it("a sequence, and the number that it cannot go below", async () => {
      const ids = createSequence(place.store, "project:7", { init: unused });
      const rewound = await Promise.all([2, 1, 0].map((above) => ids.rewind(2 ** 52 + above)));
      expect([rewound, await ids.next()]).toEqual([[true, true, false], 2 ** 52 + 1]);
    });

    it("a queue's waiting, failed, leased and dead items", async () => {
      const queue = createBatchQueue(place.store, "reindex");
      expect(await queue.dead()).toEqual(["poison", ODD]);
      expect(await queue.run(["new"], same, { drain: false })).toEqual({
        status: "done",
        value: ["b", "a"],
        remaining: ["waiting", "new"],
      });
      const busy = createBatchQueue(place.store, "busy");
      expect([await busy.run([], unused), await busy.peek()]).toEqual([{ status: "enqueued" }, ["flying"]]);
    });

    it("a job in each state", async () => {
      const job = createJob(place.store, "mirror");
      const lastError = "The remote is down";
      expect(
        await Promise.all(["done", "retry", "exhausted", "failed", "running"].map(job.status)),
      ).toMatchObject([
        { state: "done", attempts: 1, lastSuccessAt: facts.lastSuccessAt },
        { state: "retry", attempts: 1, lastError },
        { state: "failed", attempts: 2, lastError },
        { state: "failed", attempts: 1, lastError },
        { state: "running", attempts: 1 },
      ]);
    });

    it("a once in each state, with its results and a fingerprint", async () => {
      const once = createOnce(place.store, "charges");
      const statuses = await Promise.all([ODD, "no result", "failed", "running"].map(once.status));
      expect(statuses).toEqual([
        ...["done", "done", "failed"].map((state) => ({ state, attempts: 1 })),
        { state: "running", attempts: 1, since: expect.toSatisfy((time) => time > 1.7e12 && time < 1e13) },
      ]);
      expect(await once.run(ODD, unused, { fingerprint: { card: ODD, cents: 1200n } })).toStrictEqual(
        EVERY_KIND,
      );
      await expect(once.run(ODD, unused, { fingerprint: "another" })).rejects.toMatchObject({
        code: "ONCELY_CONFLICT",
      });
      await expect(once.run("no result", unused)).rejects.toThrow(/has run.*is a function/);
      expect(await once.run("failed", ({ attempt }) => attempt)).toBe(2);
      expect(await createOnce(place.store, "pages", { codec: rawCodec }).run("/", unused)).toBe(
        "<h1>\n\0%\ud800</h1>",
      );
    });

    it("a throttle's burst, and a job's tick", async () => {
      const api = createThrottle(place.store, "api", { period: "34000d", count: 10, burst: 10 });
      // It gains a turn in nine years.
      const { remaining, resetIn } = await api.peek("user:7");
      expect([remaining, remaining >= 3 && remaining < 6]).toEqual([
        10 - Math.ceil(resetIn / (3400 * 86_400_000)),
        true,
      ]);
      const job = createJob(place.store, "cron");
      expect(await job.run("daily", unused, { scheduledAt: TICK })).toEqual({ status: "skipped" });
    });
  });

  describe("a newer format", () => {
    const place = serving(
      name,
      records.map((record) => inFormat3(name, record)),
    );

    it("is refused by every feature, and left as it is", async () => {
      const { store, raw } = place;
      // Receipts and tombstones may expire at any time.
      const isLasting = ({ value, expires }: RawRecord): boolean =>
        Number(expires ?? /^1:\{"expires":(\d+)/.exec(`${value}`)?.[1] ?? Infinity) > Date.now() + 3_600_000;
      const before = (await raw.dump()).filter(isLasting);
      const cache = createCache(store, "app:1");
      const calls = [
        createLock(store, ODD).tryAcquire(),
        createLock(store, "queued").forceRelease(),
        createSemaphore(store, "pool", { limit: 3 }).tryAcquire(),
        createClaims(store, "article", { scope: "site:1" }).claim("intro", 8, { force: true }),
        createThrottle(store, "mail").run("user:7", unused),
        cache.set("kinds", 1),
        cache.delete(ODD),
        cache.deleteTags(["kept"]),
        cache.clear(),
        ...(hasMaps ? [createMap(store, "settings").set("z", 1), createMap(store, "settings").clear()] : []),
        createCounter(store, "views", { flush: unused, delay: Infinity }).add("flying"),
        createSequence(store, "project:7").next(),
        createBatchQueue(store, "reindex").add(["a"]),
        createJob(store, "mirror").run("running", unused),
        createJob(store, "cron").forget("daily"),
        createThrottle(store, "api").reset("user:7"),
        createOnce(store, "charges").run("failed", unused),
        createOnce(store, "charges").forget(ODD),
      ];
      await Promise.all(
        calls.map((call) => expect(call).rejects.toThrow(/format 3, which needs a newer oncely/)),
      );
      expect(await cache.fetch(LONG, () => "loaded")).toBe("loaded");
      expect(await raw.dump()).toEqual(expect.arrayContaining(before));
    });
  });
});

it("format 1 holds the dumps of memos", async () => {
  const dumps = defaultCodec.decode(recorded("memo.txt")) as Record<string, never>;
  const [parse, load] = [memoize(unused), memoize(async (_: string) => unused())];
  const report = memoizeMethods({ double: unused }, ["double"]);
  parse.load(dumps.parse);
  load.load(dumps.load);
  memoOf(report).load(dumps.report);
  expect([parse("ff", 16), report.double(21)]).toEqual([255, 42]);
  expect(parse.inspect("ff", 16)?.expiresIn).toBeLessThanOrEqual(3_600_000);
  await expect(load("kinds")).resolves.toStrictEqual(EVERY_KIND);
});
