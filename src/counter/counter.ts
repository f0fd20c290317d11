import { callable, integer, type Key, keyText, readOptions, show } from "../core/checks.ts";
import { anyDuration, finiteDuration } from "../core/duration.ts";
import { LimitError } from "../core/errors.ts";
import { hasUnknownOutcome } from "../core/faults.ts";
import { observed, siteOf } from "../store/monitor.ts";
import { checkStoreAndName, durableSessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { LEASE_TTL_MS } from "../work/operations.ts";
import { fromBigInt } from "../work/sql-numbers.ts";
import { toStored } from "../work/stored-text.ts";
import { Flusher } from "./flusher.ts";
import { Sums } from "./sums.ts";
import { Sweeper } from "./sweeper.ts";
import type { Counter, CounterOptions } from "./types.ts";

/**
 * Creates a buffered (write-behind) counter, for a column such as page views that is too hot to update on every
 * event. Adds are summed in the store, and one process passes each key's sum to your `flush`. The timer for that does
 * not keep a process alive: its last adds wait in the store for the next process that uses the counter, unless it calls
 * `flushAll()` at shutdown. On the memory store, a process that ends by itself flushes first.
 *
 * @param store Where the sums are kept, such as `redisStore(client)`.
 * @param name Counters with the same store and name share their sums.
 * @param options `flush` saves a batch, by default after 10 s (`delay`). Without it, this counter only adds, and
 *   another process flushes.
 *
 * @example
 * ```ts
 * import { createCounter, memoryStore } from "oncely";
 *
 * const views = createCounter(memoryStore(), "views", {
 *   flush: ({ key, delta }) => console.log(`${key} += ${delta}`), // Your UPDATE statement.
 * });
 * await views.add("post:1");
 * await views.add("post:1", 2);
 * await views.flushAll(); // post:1 += 3
 * ```
 */
export function createCounter(store: Store, name: Key, options?: Partial<CounterOptions>): Counter {
  const ownName = checkStoreAndName(store, name, "name", "create a counter");
  const action = `use counter ${show(ownName)}`;
  const session = durableSessionOf(store, action);
  const given = readOptions(action, options, {
    flush: callable,
    afterFlush: callable,
    delay: anyDuration,
    leaseTtl: finiteDuration,
    waitUntil: callable,
    onEvent: callable,
  });
  const { delay = 10_000, leaseTtl = LEASE_TTL_MS, flush, afterFlush, waitUntil, onEvent } = given;
  const site = siteOf(store, "counter", ownName);
  const sums = new Sums(session, ownName, delay);
  const flusher = flush && new Flusher(sums, { flush, afterFlush, leaseTtl, onEvent, site });
  const sweeper = flusher && new Sweeper(flusher, { delay, waitUntil, onEvent });
  const onlyAdds = (): never => {
    throw new TypeError(
      `Cannot flush counter ${show(ownName)}: this handle only adds. Create it with the flush option`,
    );
  };
  const stored = (key: Key): string => toStored(keyText(key, "key", action));

  return observed<Counter>(site, {
    async add(key, delta = 1) {
      const text = stored(key);
      const shard = sums.shardOf(text);
      const status = await sums
        .add(shard, text, integer(fromBigInt(delta), "delta", action))
        .catch((error) => {
          if (hasUnknownOutcome(error)) sweeper?.onUse(shard);
          throw error;
        });
      if (status === "full")
        throw new LimitError(`Cannot ${action}: too many keys are waiting to be flushed`);
      if (status === "unsafe") {
        throw new RangeError(`Cannot ${action}: the sum of ${show(key)} would pass the safe integers`);
      }
      sweeper?.onUse(shard);
    },
    async pending(key) {
      const text = stored(key);
      return sums.shardOf(text).ask("pending", text);
    },
    async flush(key) {
      const flushing = (flusher ?? onlyAdds()).flush(stored(key), "now", true);
      return (await flushing.finally(() => sweeper?.onUse())) > 0;
    },
    flushDue: async () => (sweeper ?? onlyAdds()).sweepAll("ifDue"),
    flushAll: async () => (sweeper ?? onlyAdds()).sweepAll("now"),
    async clear(key) {
      const text = stored(key);
      return sums.shardOf(text).ask("clear", text);
    },
  });
}
