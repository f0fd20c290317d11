import { now } from "../support/clock.ts";
import { emit } from "../support/events.ts";
import { inProcess } from "./apply.ts";
import { guard } from "./guard.ts";
import type { StateFormat } from "./machine.ts";
import { parseRecord, printRecord } from "./machine-record.ts";
import type { Store, Subscriber } from "./store.ts";

/** Text, or a machine's state that is printed only if someone reads it as text. */
type Kept = { expires: number } & ({ text: string } | { state: unknown; format: StateFormat<unknown> });

const FIRST_SWEEP = 1024;
/** The year 2255. A fence is the time in microseconds, and soon after this would be no safe integer. */
const LATEST = 9e12;

/**
 * Creates an in-memory store, for tests and for a program that runs as one process. Each call makes a new, empty
 * store, so create one and pass it around. To share state between processes, use an adapter such as `redisStore`.
 *
 * It has no timer: expired keys are cleared whenever the number of keys has doubled, and by `sweep()`.
 *
 * @example
 * ```ts
 * import { createCache, createLock, memoryStore } from "oncely";
 *
 * const store = memoryStore();
 * const reports = createCache<string>(store, "reports");
 * await createLock(store, "report").run(() => reports.set("daily", "42 orders"));
 * console.log(await reports.get("daily")); // 42 orders
 * ```
 */
export function memoryStore(): Store {
  const byKey = new Map<string, Kept>();
  const channels = new Map<string, Set<Subscriber>>();
  let sweepAt = FIRST_SWEEP;
  let epoch: number | undefined;

  const clock = (): number => {
    epoch ??= Date.now() - now();
    const time = epoch + now();
    if (time < LATEST || Date.now() >= LATEST) return time;
    // Tests that each jump from 1970 to today add up to centuries. Start again from the date.
    for (const [key, { expires }] of byKey) if (expires < Infinity) byKey.delete(key);
    epoch = undefined;
    return clock();
  };
  /** Gives what is kept at a key, and clears it if it has expired. */
  const findLive = (key: string): Kept | undefined => {
    const kept = byKey.get(key);
    if (!kept || kept.expires === Infinity || kept.expires > clock()) return kept;
    byKey.delete(key);
    return undefined;
  };
  const read = (key: string): string | undefined => {
    const kept = findLive(key);
    if (!kept) return undefined;
    return "text" in kept ? kept.text : printRecord(kept.format, { state: kept.state, receipts: [] });
  };
  const sweep = (): number => {
    const before = byKey.size;
    for (const key of byKey.keys()) findLive(key);
    sweepAt = Math.max(FIRST_SWEEP, byKey.size * 2);
    return before - byKey.size;
  };
  const keep = (key: string, kept: Kept): void => {
    byKey.set(key, kept);
    if (byKey.size > sweepAt) sweep();
  };
  const write = (key: string, text: string, ttl = Infinity): void =>
    keep(key, { text, expires: clock() + ttl });
  const writeIf = (isAllowed: boolean, key: string, text: string, ttl?: number): boolean => {
    if (isAllowed) write(key, text, ttl);
    return isAllowed;
  };

  const store = guard({
    name: "memory",
    requestTimeout: Infinity,
    get: async (key) => read(key),
    set: async (key, value, ttl) => write(key, value, ttl),
    delete: async (key) => !!findLive(key) && byKey.delete(key),
    setNX: async (key, value, ttl) => writeIf(!findLive(key), key, value, ttl),
    compareAndSwap: async (key, expected, value, ttl) => writeIf(read(key) === expected, key, value, ttl),
    compareAndDelete: async (key, expected) => read(key) === expected && byKey.delete(key),
    async expire(key, ttl, expected) {
      const text = read(key);
      return text !== undefined && writeIf(expected === undefined || text === expected, key, text, ttl);
    },
    async now() {
      const time = clock();
      return { earliest: time, latest: time };
    },
    async *list(prefix) {
      yield* [...byKey.keys()].filter((key) => key.startsWith(prefix) && findLive(key));
    },
    async publish(channel, message) {
      for (const subscriber of [...(channels.get(channel) ?? [])]) emit(() => subscriber.onMessage(message));
    },
    async subscribe(channel, subscriber) {
      const subscribers = channels.get(channel) ?? new Set();
      channels.set(channel, subscribers.add(subscriber));
      return () => {
        if (subscribers.delete(subscriber) && subscribers.size === 0) channels.delete(channel);
      };
    },
    sweep: async () => sweep(),
  });

  const stateAt = <State>(key: string, format: StateFormat<State>): State | undefined => {
    const kept = findLive(key);
    if (kept && "text" in kept) return parseRecord(format, key, kept.text).state;
    // Only one kind of machine ever steps a key.
    return kept?.state as State | undefined;
  };
  inProcess.set(store, (machine, key, input) => {
    const before = stateAt(key, machine);
    const time = clock();
    const { state, result } = machine.step(before, { earliest: time, latest: time }, input);
    if (state === undefined) byKey.delete(key);
    else if (state !== before) keep(key, { state, format: machine, expires: machine.keepUntil(state) });
    return result;
  });
  return store;
}
