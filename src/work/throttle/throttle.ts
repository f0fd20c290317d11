import { apply } from "../../store/apply.ts";
import { nameOn, useStore } from "../../store/guard.ts";
import type { Store } from "../../store/store.ts";
import { callable, count, type Key, keyText, readOptions, show } from "../../support/checks.ts";
import { type Duration, finiteDuration } from "../../support/duration.ts";
import { storeKey } from "../../support/escape.ts";
import { turns } from "./steps.ts";

/**
 * The options of `createThrottle`.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore, type ThrottleOptions } from "oncely";
 *
 * const everyTenMinutes: ThrottleOptions = { period: "1h", count: 6 };
 * createThrottle(memoryStore(), "mail", everyTenMinutes);
 * ```
 */
export interface ThrottleOptions {
  /** Default: 1 hour. */
  period?: Duration;
  /** How many turns fit in a period. They are `period / count` apart, with no bursts. Default: 1. */
  count?: number;
}

/**
 * Runs work no more often than its options allow, per key, across the fleet.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore, type Throttle } from "oncely";
 *
 * const throttle: Throttle = createThrottle(memoryStore(), "mail");
 * await throttle.run("user:7", () => console.log("sent"));
 * ```
 */
export interface Throttle {
  /** Runs `work` if it is the key's turn, or says in how many milliseconds it will be. A throw spends the turn too. */
  run<T>(
    key: Key,
    work: () => T | PromiseLike<T>,
  ): Promise<{ ran: true; value: T } | { ran: false; retryIn: number }>;
}

/**
 * Runs work at most `count` times per `period`, evenly spaced, for each key: by default once an hour.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore } from "oncely";
 *
 * const reminders = createThrottle(memoryStore(), "reminder", { period: "1d" });
 * await reminders.run("user:7", () => console.log("sent"));
 * console.log(await reminders.run("user:7", () => console.log("not sent"))); // { ran: false, retryIn: ... }
 * ```
 */
export function createThrottle(store: Store, name: Key, options?: ThrottleOptions): Throttle {
  const ownName = nameOn(store, name, "name", "create a throttle");
  const creating = `create throttle ${show(ownName)}`;
  const guarded = useStore(store, creating);
  const given = readOptions(creating, options, { period: finiteDuration, count });
  const interval = (given.period ?? 3_600_000) / (given.count ?? 1);
  const action = `run throttle ${show(ownName)}`;
  return {
    async run(key, work) {
      callable(work, "work", action);
      const record = storeKey("throttle", ownName, keyText(key, "key", action));
      const turn = await apply(guarded, turns, record, interval);
      return turn.ran ? { ran: true, value: await work() } : turn;
    },
  };
}
