import {
  abortSignal,
  type Check,
  callable,
  count,
  type Key,
  keyText,
  readOptions,
  refuse,
  show,
} from "../core/checks.ts";
import { anyDuration, finiteDuration, MAX_DURATION_MS } from "../core/duration.ts";
import { storeKey } from "../core/escape.ts";
import { checkStoreAndName } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { bucketsOf } from "./buckets.ts";
import { Rate } from "./rate.ts";
import type { Allowance, Throttle, ThrottleOptions } from "./types.ts";
import { waitUntilAllowed } from "./wait.ts";

/**
 * Creates a rate limiter (a token bucket), with a limit for each key across all processes that share the store. A key
 * gains `count` turns per `period`, evenly spaced, and saves up at most `burst` of them. Each call spends a turn.
 *
 * @param store Where the limits are kept, such as `redisStore(client)`.
 * @param name What is limited. Throttles with the same store and name share their keys, so give them the same
 *   options.
 * @param options The default is one call an hour. Set `burst` as well as `count`: with its default of 1, two calls in
 *   quick succession are over the limit, however high `count` is.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore } from "oncely";
 *
 * // 100 calls a minute for each user, and up to 20 at once.
 * const api = createThrottle(memoryStore(), "api", { period: "1m", count: 100, burst: 20 });
 * const { allowed, remaining, retryIn } = await api.take("user:7");
 * console.log(allowed ? `${remaining} left` : `try again in ${retryIn} ms`); // 19 left
 * ```
 */
export function createThrottle(store: Store, name: Key, options?: ThrottleOptions): Throttle {
  const ownName = checkStoreAndName(store, name, "name", "create a throttle");
  const creating = `create throttle ${show(ownName)}`;
  const buckets = bucketsOf(store, creating);
  const given = readOptions(creating, options, { period: finiteDuration, count, burst: count });
  const { burst = 1 } = given;
  const interval = (given.period ?? 3_600_000) / (given.count ?? 1);
  if (burst * interval > MAX_DURATION_MS) {
    refuse(burst, "burst", creating, "no more than a key gains in 100 years", RangeError);
  }
  const rate = new Rate(interval, burst);
  const action = `use throttle ${show(ownName)}`;
  const prefix = storeKey("throttle", ownName, "");
  const recordOf = (key: Key): string => prefix + keyText(key, "key", action);

  const withinBurst: Check<number> = (value) => {
    const cost = count(value, "cost", action);
    if (cost <= burst) return cost;
    const remedy = "Such a call could never be allowed: raise burst, or split the work";
    return refuse(cost, "cost", action, `at most burst, which is ${burst}`, RangeError, remedy);
  };
  const costChecks = { cost: withinBurst };
  const waitChecks = { cost: withinBurst, timeout: anyDuration, signal: abortSignal };

  async function take(key: Key, call?: { cost?: number }): Promise<Allowance> {
    const { cost = 1 } = readOptions(action, call, costChecks);
    const { level } = await buckets.take(recordOf(key), rate.requestFor(cost));
    return rate.allowanceOf(level, cost, level.isTaken);
  }

  return {
    name: ownName,
    limit: { count: given.count ?? 1, period: given.period ?? 3_600_000, burst },
    take,
    async run(key, work) {
      callable(work, "work", action);
      const { allowed, retryIn } = await take(key);
      return allowed ? { ran: true, value: await work() } : { ran: false, retryIn };
    },
    async wait(key, call) {
      const { cost = 1, timeout = Infinity, signal } = readOptions(action, call, waitChecks);
      const waiting = `wait for throttle ${show(ownName)}`;
      return waitUntilAllowed({ buckets, rate, key: recordOf(key), cost, timeout, signal, action: waiting });
    },
    async peek(key, call) {
      const { cost = 1 } = readOptions(action, call, costChecks);
      return rate.allowanceOf(await buckets.peek(recordOf(key)), cost);
    },
    async reset(key) {
      await buckets.reset(recordOf(key));
    },
  };
}
