import { useStore } from "../../store/guard.ts";
import type { Store } from "../../store/store.ts";
import { callable, integer, keyText, readOptions, show } from "../../support/checks.ts";
import { now, schedule, stopwatch } from "../../support/clock.ts";
import { span, term } from "../../support/duration.ts";
import { LimitError } from "../../support/errors.ts";
import { shardOf, storeKey, unescapeUnits } from "../../support/escape.ts";
import { emit } from "../../support/events.ts";
import { uniqueId } from "../../support/ids.ts";
import { ignore } from "../../support/waiting.ts";
import { holding, LEASE_TTL } from "../holding.ts";
import { type Ask, operate, roomIn, toStored } from "../operations.ts";
import { type CounterOperations, counterSteps } from "./steps.ts";
import type { Counter, CounterOptions } from "./types.ts";

/** A compare-and-swap rewrites a whole record, so there the keys are spread. Stored data depends on it. */
const SHARDS = 32;
const FLUSHES_AT_ONCE = 16;
const KEYS_PER_PAGE = 500;
/** The least pause after a failure, and how late a timer may be before it is taken to have vanished. */
const PATIENCE = 1000;
const LONGEST_BACKOFF = 300_000;
/** Stands for a delay of `Infinity`, which JSON cannot hold. */
const NEVER = 1e15;

interface Shard {
  ask: Ask<CounterOperations>;
  /** When this process's timer will next look for due keys. */
  wakeAt: number;
}

/**
 * Sums up adds in the store and hands each key's sum to `flush` in batches, for a column that is too hot to
 * update on every event.
 *
 * @example
 * ```ts
 * import { createCounter, memoryStore } from "oncely";
 *
 * const views = createCounter(memoryStore(), "views", {
 *   flush: ({ key, delta }) => console.log(`${key} += ${delta}`),
 * });
 * await Promise.all([views.add("post:1"), views.add("post:1", 2)]);
 * await views.flush("post:1"); // post:1 += 3
 * ```
 */
export function createCounter(store: Store, name: string, options: CounterOptions): Counter {
  const action = `use counter ${show(keyText(name, "name", "create a counter"))}`;
  const guarded = useStore(store, action);
  const settings = readOptions(action, options, {
    flush: callable,
    afterFlush: callable,
    delay: span,
    leaseTtl: term,
    waitUntil: callable,
    onEvent: callable,
  });
  const { afterFlush, waitUntil, onEvent } = settings;
  const flush = callable(options?.flush, "flush", action);
  const delay = Math.ceil(Math.min(settings.delay ?? 10_000, NEVER));
  const ttl = Math.ceil(settings.leaseTtl ?? LEASE_TTL);
  const room = roomIn(guarded);
  const shards = Array.from({ length: guarded.native ? 1 : SHARDS }, (_, at) => ({
    ask: operate(guarded, counterSteps, storeKey("counter", name, `${at}`)),
    wakeAt: -Infinity,
  }));
  const stored = (key: string): string => toStored(keyText(key, "key", action));
  const shardFor = (key: string): Shard => shards[shardOf(key, shards.length)] as Shard;

  /** Looks at the shard within `ms`. An earlier call's timer is left to fire: in workerd it may be another request's. */
  function wake(shard: Shard, ms: number, backoff = PATIENCE): void {
    const time = now();
    const wakeAt = time + ms;
    if (delay === NEVER || (shard.wakeAt <= wakeAt && shard.wakeAt + PATIENCE > time)) return;
    shard.wakeAt = wakeAt;
    const swept = new Promise<void>((resolve) => schedule(ms, resolve)).then(async () => {
      if (shard.wakeAt === wakeAt) shard.wakeAt = -Infinity;
      const errors: unknown[] = [];
      await sweep(shard, errors);
      const [, wait] = await look(shard, 0, errors);
      if (wait === Infinity) return wake(shard, backoff, Math.min(backoff * 2, LONGEST_BACKOFF));
      // A short pause gathers more keys per look, and a lease that another holds may end before its term.
      const pause = errors.length > 0 ? PATIENCE : Math.min(PATIENCE, 1 + delay / 10);
      if (wait >= 0) wake(shard, Math.max(pause, Math.min(wait, delay + PATIENCE)));
    });
    emit(waitUntil, swept);
  }

  /** Hands over a batch that was left unfinished, if there is one, and then the sum. Resolves to how many. */
  async function flushKey(key: string, isForced: boolean): Promise<number> {
    const { ask } = shardFor(key);
    const token = uniqueId();
    const age = stopwatch();
    const taken = await ask("take", key, token, ttl, isForced);
    if (!taken) return 0;
    const [batchId, delta] = taken;
    const batch = { key: unescapeUnits(key), delta, batchId };
    const renew = (): Promise<boolean> => ask("renew", key, token, ttl);
    try {
      await holding(name, ttl, age, renew, () => flush(batch));
    } catch (error) {
      await ask("fail", key, token, delay).catch(ignore);
      throw error;
    }
    if (await ask("finish", key, batchId)) await afterFlush?.(batch);
    return batchId === token ? 1 : 1 + (await flushKey(key, isForced));
  }

  function report(errors: unknown[], error: unknown, key?: string): void {
    errors.push(error);
    emit(onEvent, { type: "error", key, error });
  }

  /** The shard's due keys, and how soon any is due: `Infinity` if the store failed. */
  const look = ({ ask }: Shard, limit: number, errors: unknown[]): Promise<[string[], number]> =>
    ask("due", limit).catch((error) => {
      report(errors, error);
      return [[], Infinity];
    });

  /** Tries each due key of a shard once. A failure is added to `errors`, and stops no other key. */
  async function sweep(shard: Shard, errors: unknown[]): Promise<number> {
    const tried = new Set<string>();
    let flushed = 0;
    for (let limit = KEYS_PER_PAGE; ; ) {
      const [due] = await look(shard, limit, errors);
      const untried = due.filter((key) => !tried.has(key));
      const keys = untried.values();
      const flusher = async (): Promise<void> => {
        for (const key of keys) {
          tried.add(key);
          const batches = await flushKey(key, false).catch((error) =>
            report(errors, error, unescapeUnits(key)),
          );
          flushed += batches ?? 0;
        }
      };
      const flushers = Array.from({ length: FLUSHES_AT_ONCE }, flusher);
      await Promise.race(flushers);
      // Once a flusher is idle, a slow flush must not hold up the keys that fall due meanwhile.
      const cancel = schedule(delay + PATIENCE, () => wake(shard, 0));
      await Promise.all(flushers);
      cancel();
      if (due.length < limit) return flushed;
      // Keys that were tried may be due again, and must not hide the others.
      limit = KEYS_PER_PAGE + due.length - untried.length;
    }
  }

  return {
    async add(key, delta = 1) {
      const text = stored(key);
      const shard = shardFor(text);
      const adding = shard.ask("add", integer(delta, "delta", action), text, delay, room);
      const status = await adding.catch((error) => {
        if (error.outcomeUnknown) wake(shard, delay);
        throw error;
      });
      if (status === "added") return wake(shard, delay);
      throw status === "full"
        ? new LimitError(`Cannot ${action}: too many keys are waiting to be flushed`)
        : new RangeError(`Cannot ${action}: the sum of ${show(key)} would pass the safe integers`);
    },
    async pending(key) {
      const text = stored(key);
      return shardFor(text).ask("pending", text);
    },
    flush: async (key) => (await flushKey(stored(key), true)) > 0,
    async flushDue() {
      const errors: unknown[] = [];
      let flushed = 0;
      const looks = await Promise.all(shards.map((shard) => look(shard, 0, errors)));
      for (const shard of shards.filter((_, at) => looks[at]?.[1] === 0))
        flushed += await sweep(shard, errors);
      if (errors.length > 0) throw errors[0];
      return flushed;
    },
    async clear(key) {
      const text = stored(key);
      return shardFor(text).ask("clear", text);
    },
  };
}
