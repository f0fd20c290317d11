// A Worker with every factory at module scope. The path names a feature and the query says how the request behaves.
import { Redis } from "@upstash/redis/cloudflare";
import { upstashStore } from "../../adapters/upstash.ts";
import * as oncely from "../../mod.ts";
import { sleep } from "../harness/events.ts";
import { intercept } from "../harness/intercept.ts";

let env: { UPSTASH: string };
const upstash = upstashStore(async () => {
  await sleep(20);
  const [url, token] = env.UPSTASH.split("#");
  return new Redis({ url, token });
});
const memory = oncely.memoryStore();
/** Each call waits on a timer of its request, so a write that its request leaves behind never happens. */
const slow = intercept(memory, (_, send) => sleep(20).then(send));

function orError<T>(create: () => T): T | Error {
  try {
    return create();
  } catch (error) {
    return error as Error;
  }
}

const started = new Set<string>();
/** Its first call for a key outlasts the request that makes it. */
async function load(key: string): Promise<string> {
  const isFirst = !started.has(key);
  started.add(key);
  await sleep(isFirst ? 600_000 : 10);
  return "done";
}

const memoized = oncely.memoize(load);
const lazies = Object.fromEntries(
  ["ends", "is cancelled", "has gone"].map((way) => [`lazy ${way}`, oncely.lazy(() => load(`lazy ${way}`))]),
);
const computed = new Map();
const caches = {
  memory: oncely.createCache(memory, "cache", { local: true }),
  upstash: oncely.createCache(upstash, "cache"),
};
const locks = {
  memory: oncely.createLocks(memory, { ttl: "2s" }),
  upstash: oncely.createLocks(upstash, { ttl: "2s" }),
};
const sequence = oncely.createSequence(slow, "sequence");
const shareLocks = Object.fromEntries(
  ["ends", "is cancelled", "has gone"].map((way) => [`share lock ${way}`, orError(oncely.createShareLock)]),
);
const map = oncely.createMap(memory, "map");
const needContext = [
  orError(oncely.createShareLock),
  orError(() => oncely.createLock(memory, "reentrant", { reentrant: true })),
  orError(() => oncely.createScope().run(() => {})),
];
const others = {
  semaphore: oncely.createSemaphore(upstash, "semaphore", { limit: 50 }),
  readWrite: oncely.createReadWriteLock(upstash, "read-write"),
  migrating: oncely.createLock(
    oncely.migratingStore({ from: memory, to: upstash, phase: () => "both" }),
    "migrating",
  ),
  claims: oncely.createClaims(upstash, "claims"),
  throttle: oncely.createThrottle(upstash, "throttle"),
  counter: oncely.createCounter(upstash, "counter", { flush() {}, delay: Infinity }),
  queue: oncely.createBatchQueue(memory, "queue"),
  job: oncely.createJob(upstash, "job"),
};
let version = 0;
const refreshing = oncely.createCache(slow, "refreshing", { ttl: 300, staleWhileRevalidate: "1h" });
const brief = {
  memo: oncely.memoize(() => ++version, { ttl: 300 }),
  cache: oncely.createCache(memory, "brief", { ttl: 300, local: { ttl: "1h" } }),
};

/** Its waiters' timers, and those that wait on `pulsed`, often fire just as another request wakes them. */
const restless = oncely.createLock(memory, "restless", { heartbeat: 6, timeout: "2m" });
const pulsed = oncely.memoize(() => sleep(100), { ttl: 1 });

const queuedLock = (family: oncely.Locks) => async (key: string) => {
  // The first caller waits at the head of the queue, behind a term that nobody renews.
  if (!started.has(key)) await family.get(key).acquire({ ttl: "1s" });
  const running = family.run(key, () => "done");
  started.add(key);
  return running;
};

const shared: Record<string, (key: string) => Promise<unknown>> = {
  memoize: memoized,
  lazy: (key) => lazies[key].get(),
  getOrCompute: (key) => oncely.getOrCompute(computed, key, () => load(key)),
  "cache on memory": (key) => caches.memory.fetch(key, () => load(key)),
  "cache on Upstash": (key) => caches.upstash.fetch(key, () => load(key)),
  "lock holder": (key) => locks.memory.run(key, () => load(key)),
  "lock queue on memory": queuedLock(locks.memory),
  "lock queue on Upstash": queuedLock(locks.upstash),
  "share lock": (key) => shareLocks[key].exclusive(() => load(key)),
  async "write batch"(key) {
    for (const isFirst = !started.has(key); started.add(key); ) {
      await sequence.next();
      if (!isFirst) return "done";
    }
  },
};

const calls = new Map<string, number>();

const routes: Record<string, (query: URLSearchParams, context) => Promise<unknown>> = {
  async start(query) {
    const key = query.get("key");
    shared[query.get("feature")](key).catch(() => {});
    while (!started.has(key) || (calls.get(key) ?? 0) < Number(query.get("joiners"))) await sleep(10);
    await sleep(100);
  },
  async join(query) {
    const key = query.get("key");
    calls.set(key, (calls.get(key) ?? 0) + 1);
    return shared[query.get("feature")](key);
  },
  async turns() {
    for (let turn = 0; turn < 30; turn++) await restless.run(() => sleep(1));
    for (let turn = 0; turn < 10; turn++) await pulsed().then(() => sleep(2));
    return "done";
  },
  started: async (query) => started.has(query.get("key")),
  joined: async (query) => calls.get(query.get("key")) ?? 0,
  context: async () => needContext.map((made) => (made instanceof Error ? made.message : "ok")),
  async others() {
    const key = crypto.randomUUID();
    const work = () => "done";
    await others.counter.add(key, 2);
    await map.set(key, "done");
    return [
      await others.semaphore.run(work),
      await others.readWrite.read.run(work),
      await others.migrating.run(work),
      (await others.claims.claim(key, "done")).owner,
      (await others.throttle.run(key, work)).value,
      (await others.queue.run([key], work)).value,
      (await others.job.run(key, work)).value,
      await map.get(key),
      await others.counter.pending(key),
    ];
  },
  refresh: (query, context) =>
    refreshing.fetch("key", () => sleep(100).then(() => query.get("value")), {
      ttl: query.get("ttl"),
      waitUntil: (work) => context.waitUntil(work),
    }),
  refreshed: () => refreshing.get("key"),
  brief: async () => [
    brief.memo(),
    await brief.cache.fetch("key", () => ++version),
    (await locks.memory.get("brief").tryAcquire({ ttl: 300 }))?.fence,
  ],
};

export default {
  async fetch(request: Request, bindings, context): Promise<Response> {
    env = bindings;
    const { pathname, searchParams } = new URL(request.url);
    const result = await routes[pathname.slice(1)](searchParams, context).catch((error) =>
      String(error.stack),
    );
    return Response.json(result ?? null);
  },
};
