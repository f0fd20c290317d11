import { useStore } from "../../store/guard.ts";
import { apply, type Machine } from "../../store/machine.ts";
import type { Store } from "../../store/store.ts";
import { callable, count, keyText, readOptions, show } from "../../support/checks.ts";
import { type Duration, term } from "../../support/duration.ts";
import { storeKey } from "../../support/escape.ts";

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
    key: string,
    work: () => T | PromiseLike<T>,
  ): Promise<{ ran: true; value: T } | { ran: false; retryIn: number }>;
}

/** The state is the time of the next turn. The result is the wait for it: 0 if the caller has taken it. */
const turns: Machine<number, number, number> = {
  step: (next, { earliest, latest }, interval) =>
    next && next > earliest ? [next, Math.ceil(next - earliest)] : [latest + interval, 0],
  keepUntil: (next) => next,
  isState: Number.isFinite,
};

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
export function createThrottle(store: Store, name: string, options?: ThrottleOptions): Throttle {
  const creating = `create throttle ${show(keyText(name, "name", "create a throttle"))}`;
  const guarded = useStore(store, creating);
  const given = readOptions(creating, options, { period: term, count });
  const interval = (given.period ?? 3_600_000) / (given.count ?? 1);
  const action = `run throttle ${show(name)}`;
  return {
    async run(key, work) {
      callable(work, "work", action);
      const retryIn = await apply(
        guarded,
        turns,
        storeKey("throttle", name, keyText(key, "key", action)),
        interval,
      );
      return retryIn ? { ran: false, retryIn } : { ran: true, value: await work() };
    },
  };
}
