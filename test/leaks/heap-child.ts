// Runs a million operations on distinct keys, and says what each feature left in the process. Needs --expose-gc.
import { getEventListeners, setMaxListeners } from "node:events";
import { setImmediate, setTimeout as sleep } from "node:timers/promises";
import {
  createBatchQueue,
  createCache,
  createCounter,
  createLocks,
  createThrottle,
  memoize,
  memoryStore,
} from "../../mod.ts";
import { say } from "../harness/child.ts";
import { countTimers, skippableClock } from "./instruments.ts";

const ROUND = 250;
const WARM_UP = 20;

const timers = countTimers();
const skip = skippableClock();
const { signal } = new AbortController();
setMaxListeners(ROUND, signal);
const store = memoryStore();
const subscribe = store.subscribe as NonNullable<typeof store.subscribe>;
const subscriptions = new Set<object>();
store.subscribe = async (channel, subscriber) => {
  const unsubscribe = await subscribe(channel, subscriber);
  subscriptions.add(subscriber);
  return () => subscriptions.delete(subscriber) && unsubscribe();
};

const wrap = (key: string): object => ({ key });
const fail = (): never => {
  throw failure;
};
const failure = new Error("The origin is down");
const ignore = (): void => {};

const locks = createLocks(store);
const cache = createCache(store, "cache", { ttl: "1s", loadTimeout: "1h", local: { max: 100 } });
const throttle = createThrottle(store, "throttle", { period: "1s" });
const counter = createCounter(store, "counter", { flush: ignore, delay: 0 });
const queue = createBatchQueue(store, "queue");
const hoard = new Map<string, object>();

/** `at` picks the rarer paths: waiting, failing, deleting. */
const features: Record<string, [operations: number, operate: (key: string, at: number) => unknown]> = {
  "memoize with a ttl": [250_000, memoize(wrap, { ttl: "1s", length: 1 })],
  "memoize with max": [250_000, memoize(async (key: string) => wrap(key), { max: 100, length: 1 })],
  locks: [
    50_000,
    (key, at) => {
      if (at % 25 === 0) return Promise.all([1, 2].map(() => locks.run(key, ignore, { signal })));
      return at % 25 === 1 ? locks.get(key).acquire({ ttl: "1s" }) : locks.run(key, ignore);
    },
  ],
  cache: [
    25_000,
    (key, at) => {
      if (at % 50 === 0) return cache.fetch(key, fail, { signal, tags: [key] }).catch(ignore);
      return at % 10 === 1 ? cache.delete(key) : cache.fetch(key, () => wrap(key));
    },
  ],
  throttle: [350_000, (key) => throttle.run(key, ignore)],
  counter: [25_000, (key, at) => counter.add(key).then(() => at === ROUND - 1 && counter.flushDue())],
  queue: [
    50_000,
    (key, at) =>
      at % 10 === 0
        ? createBatchQueue(store, key, { ttl: "1s" }).run([key], fail).catch(ignore)
        : queue.run([key], ignore, { drain: true }),
  ],
  "a planted leak": [25_000, (key) => hoard.set(key, wrap(key))],
};

function heapUsed(): number {
  (globalThis as unknown as { gc(): void }).gc();
  return process.memoryUsage().heapUsed;
}

let serial = 0;
for (const [feature, [operations, operate]] of Object.entries(features)) {
  let [before, mostTimers] = [0, 0];
  for (let round = -WARM_UP; round < operations / ROUND; round++) {
    if (round === 0) before = heapUsed();
    await Promise.all(Array.from({ length: ROUND }, (_, at) => operate(`key:${serial++}`, at)));
    // Everything of this round expires. Nothing calls `sweep`, so the store has to clear it unasked.
    skip(6 * 3_600_000);
    await setImmediate();
    mostTimers = Math.max(mostTimers, timers.size);
  }
  say({ feature, operations, growth: heapUsed() - before, mostTimers });
}

for (let tries = 0; tries < 200 && timers.size + subscriptions.size > 0; tries++) await sleep(50);
say({
  timers: timers.size,
  subscriptions: subscriptions.size,
  listeners: getEventListeners(signal, "abort").length,
});
