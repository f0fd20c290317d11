// node scripts/record-formats.ts <folder> [--additions] [backend ...], on Node 24 or later, which has SQLite.
// Stores one of everything on each backend, and saves what the servers then hold in test/formats/<folder>.
// With --additions it stores only what the first release did not.
import { mkdirSync, writeFileSync } from "node:fs";
import {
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
} from "../mod.ts";
import { until } from "../test/fixtures/events.ts";
import { intercept } from "../test/fixtures/intercept.ts";
import { openOwn, SERVERS } from "../test/formats/fixtures/raw.ts";
import { EVERY_KIND, LONG, ODD, PAGED_KEYS, TICK, User } from "../test/formats/fixtures/specimens.ts";

/** Close to a century, for the terms that must have an end. */
const TERM = "34000d";
const ignore = (): void => {};
const fail = (): never => {
  throw new Error("The remote is down");
};

/** Starts a call, and resolves once it is inside a callback that never ends. */
function leaveRunning(start: (hang: () => Promise<never>) => Promise<unknown>): Promise<void> {
  return new Promise((resolve, reject) => start(() => new Promise(() => resolve())).catch(reject));
}

async function storeLocks(store: Store): Promise<object> {
  const { fence } = await createLock(store, ODD, { ttl: TERM }).acquire({ id: "alice b" });
  await createSemaphore(store, "pool", { limit: 3, ttl: TERM }).acquire({ id: "two", weight: 2 });
  await createReadWriteLock(store, "shelf", { ttl: TERM }).read.acquire({ id: "reader" });

  const patient = { ttl: TERM, heartbeat: TERM, timeout: Infinity };
  await createLock(store, "queued", patient).acquire({ id: "first" });
  const alone = await store.get("lock:queued");
  createLock(store, "queued", patient).acquire({ id: "second" }).catch(ignore);
  await until(async () => (await store.get("lock:queued")) !== alone);

  const claims = createClaims(store, "article", { scope: "site:1" });
  await claims.claim("intro", 7);
  await claims.claim(ODD, "bob", { ttl: TERM });
  await createThrottle(store, "mail", { period: TERM }).run("user:7", ignore);
  return { fence };
}

async function storeCache(store: Store): Promise<void> {
  const cache = createCache(store, "app:1", { ttl: Infinity });
  await cache.set("cleared", 1);
  await cache.clear();
  await cache.fetch("kinds", () => EVERY_KIND, { tags: ["kept", ODD] });
  await cache.set("untagged", 1, { tags: ["dropped"] });
  await cache.deleteTags(["dropped"]);
  await cache.set("deleted", 1);
  await cache.delete("deleted");
  await cache.set(ODD, "odd", { ttl: TERM });
  await cache.set(LONG, "long");
  await cache.set("reloading", "before");
  await leaveRunning((hang) => cache.fetch("reloading", hang, { force: true }));

  const wrapped = cache.wrap("describe", (...args: unknown[]) => args.length);
  await wrapped(new User(), { b: 1n, a: new Set([2, 1]) });
  await wrapped(LONG);
  const method = cached(cache, { name: "User.greet" })(async (name: string) => `Hi ${name}`, {
    kind: "method",
  });
  await method.call(new User(), "Ada");
  await createCache(store, "pages", { ttl: Infinity, codec: rawCodec }).set("/", "<h1>\n\0</h1>");
}

async function storeMaps(store: Store): Promise<object> {
  const settings = createMap(store, "settings");
  for (const key of ["z", "gone", ODD]) await settings.set(key, 1);
  await settings.set("z", EVERY_KIND);
  await settings.delete("gone");
  const paged = createMap(store, "paged", { order: "key" });
  for (const key of PAGED_KEYS) await paged.set(key, key[0]);

  // This writer commits its change, and dies before it has written the entry.
  const dying = intercept(store, ({ method, key }, send) =>
    method === "setNX" && key.includes(":entry:") ? fail() : send(),
  );
  await createMap(dying, "unfinished").set("k", "committed").catch(ignore);
  const { createdAt, updatedAt } = (await settings.entry("z")) ?? fail();
  return { createdAt, updatedAt };
}

async function storeWork(store: Store): Promise<object> {
  const views = createCounter(store, "views", { flush: fail, delay: Infinity });
  await views.add(ODD, -(2 ** 52));
  await views.add("flying", 3);
  await leaveRunning((flush) => createCounter(store, "views", { flush, leaseTtl: TERM }).flush("flying"));
  await views.add("flying", 4);
  let batchId = "";
  const flush = (batch: { batchId: string }): never => {
    ({ batchId } = batch);
    return fail();
  };
  await views.add("failed", 5);
  await createCounter(store, "views", { flush, delay: 0 }).flush("failed").catch(ignore);

  await createSequence(store, "project:7", { init: () => 2 ** 52 }).reserve(2);

  const queue = createBatchQueue(store, "reindex", { ttl: Infinity, batchSize: 2, maxAttempts: 2 });
  for (const items of [["poison", ODD], [], ["b", "a", "waiting"]])
    await queue.run(items, fail).catch(ignore);
  const busy = createBatchQueue(store, "busy", { ttl: Infinity, leaseTtl: TERM });
  await leaveRunning((hang) => busy.run(["flying"], hang));

  const job = createJob(store, "mirror", { attempts: 2, isExpected: () => true });
  await job.run("done", ignore);
  await job.run("retry", fail);
  for (const attempt of [1, 2]) await job.run("exhausted", fail, { attempt });
  await createJob(store, "mirror").run("failed", fail).catch(ignore);
  await leaveRunning((hang) => createJob(store, "mirror", { leaseTtl: TERM }).run("running", hang));
  return { batchId, lastSuccessAt: (await job.status("done")).lastSuccessAt };
}

async function storeAdditions(store: Store): Promise<void> {
  const once = createOnce(store, "charges", { ttl: Infinity, leaseTtl: TERM });
  await once.run(ODD, () => EVERY_KIND, { fingerprint: { cents: 1200n, card: ODD } });
  await once.run("no result", () => ignore);
  await once.run("failed", fail).catch(ignore);
  await leaveRunning((hang) => once.run("running", hang));
  await createOnce(store, "pages", { ttl: TERM, codec: rawCodec }).run("/", () => "<h1>\n\0%\ud800</h1>");

  await createThrottle(store, "api", { period: TERM, count: 10, burst: 10 }).take("user:7", { cost: 7 });
  await createJob(store, "cron", { keepFor: TERM }).run("daily", ignore, { scheduledAt: TICK });
}

async function storeFirstRelease(store: Store): Promise<object> {
  await storeCache(store);
  return {
    ...(await storeLocks(store)),
    ...(!store.evicts && (await storeMaps(store))),
    ...(await storeWork(store)),
  };
}

async function memoDumps(): Promise<object> {
  const parse = memoize((text: string, radix: number) => Number.parseInt(text, radix), { ttl: "1h" });
  parse("ff", 16);
  const load = memoize(async (_: string) => EVERY_KIND);
  await load("kinds");
  const report = memoizeMethods({ double: (n: number) => n * 2 }, ["double"]);
  report.double(21);
  return { parse: parse.dump(), load: load.dump(), report: memoOf(report).dump() };
}

const [, , name, ...backends] = process.argv.filter((word) => word !== "--additions");
const isOnlyAdditions = process.argv.includes("--additions");
if (!name) throw new Error("Name a new folder, such as v2");
const folder = new URL(`../test/formats/${name}/`, import.meta.url);
// This fails for a folder that exists: a recording is never replaced.
mkdirSync(folder);
if (backends.length === 0 && !isOnlyAdditions)
  writeFileSync(new URL("memo.txt", folder), `${defaultCodec.encode(await memoDumps())}\n`);

for (const backend of SERVERS.filter((each) => backends.length === 0 || backends.includes(each))) {
  const { store, raw, stop } = await openOwn(backend);
  // The first line has what the calls returned that differs between recordings. Each other line is a record.
  const facts = isOnlyAdditions ? {} : await storeFirstRelease(store);
  await storeAdditions(store);
  const lines = [facts, ...(await raw.dump())];
  writeFileSync(
    new URL(`${backend}.jsonl`, folder),
    lines.map((line) => `${JSON.stringify(line)}\n`).join(""),
  );
  console.log(`${backend}: ${lines.length - 1} records`);
  await stop();
}
// The calls that were left running would wait for a century.
process.exit();
