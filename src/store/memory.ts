import { callable, readOptions } from "../core/checks.ts";
import { now } from "../core/clock.ts";
import { ownerName } from "../core/owner.ts";
import type { Backend, InPlacePort } from "./backend.ts";
import type { StateFormat } from "./machine.ts";
import { parseRecord, printRecord } from "./machine-record.ts";
import { timeRequest } from "./monitor.ts";
import { deliver } from "./notify.ts";
import { createStore } from "./session-of.ts";
import type { Store, Subscriber } from "./store.ts";
import { monitorFor, type StoreEvent } from "./store-event.ts";

/** Text, or a machine's state that is printed only if someone reads it as text. */
type Kept = { expires: number } & ({ text: string } | { state: unknown; format: StateFormat<unknown> });

const FIRST_SWEEP = 1024;
/** The pause between two sweeps grows with the keys to look at, so that sweeps take well under 1% of the time. */
const MIN_PAUSE_MS = 1000;
const PAUSE_PER_KEY_MS = 0.02;
/** The year 2255. A fence is the time in microseconds, and soon after this would be no safe integer. */
const MAX_TIME_MS = 9e12;

/**
 * The options of `memoryStore`.
 *
 * @example
 * ```ts
 * import { type MemoryStoreOptions, memoryStore } from "oncely";
 *
 * const options: MemoryStoreOptions = { owner: "web-3" };
 * memoryStore(options);
 * ```
 */
export interface MemoryStoreOptions {
  /** The `owner` that locks, onces and jobs show, in up to 128 characters. Default: the host and the pid. */
  owner?: string;
  /** Hears of each call to the store once it has ended. If it throws, that is logged, and the call is not affected. */
  onEvent?(event: StoreEvent): unknown;
}

/**
 * Creates an in-memory store, for tests and for a program that runs as one process. Each call makes a new, empty
 * store, so create one and pass it around. To share state between processes, use an adapter such as `redisStore`.
 *
 * It has no timer: expired keys are cleared as it is used, and by `sweep()`.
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
export function memoryStore(options?: MemoryStoreOptions): Store {
  const { owner, onEvent } = readOptions("create a memory store", options, {
    owner: ownerName,
    onEvent: callable,
  });
  const monitor = monitorFor(onEvent);
  const byKey = new Map<string, Kept>();
  const channels = new Map<string, Set<Subscriber>>();
  /** A sweep is due at this many keys, or once a key has expired and the pause after the last sweep is over. */
  let sweepAtSize = FIRST_SWEEP;
  let firstExpiry = Infinity;
  let pausedUntil = -Infinity;
  let epoch: number | undefined;

  const clock = (): number => {
    epoch ??= Date.now() - now();
    const time = epoch + now();
    if (time < MAX_TIME_MS || Date.now() >= MAX_TIME_MS) return time;
    // Tests that each jump from 1970 to today add up to centuries. Start again from the date.
    for (const [key, { expires }] of byKey) if (expires < Infinity) byKey.delete(key);
    epoch = undefined;
    pausedUntil = -Infinity;
    return clock();
  };
  /** Gives what is kept at a key, and clears it if it has expired. */
  const findLive = (key: string): Kept | undefined => {
    if (firstExpiry === Infinity) return byKey.get(key);
    const time = clock();
    sweepIfDue(time);
    const kept = byKey.get(key);
    if (!kept || kept.expires > time) return kept;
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
    const time = clock();
    firstExpiry = Infinity;
    for (const [key, { expires }] of byKey) {
      if (expires <= time) byKey.delete(key);
      else firstExpiry = Math.min(firstExpiry, expires);
    }
    sweepAtSize = Math.max(FIRST_SWEEP, byKey.size * 2);
    pausedUntil = time + Math.max(MIN_PAUSE_MS, byKey.size * PAUSE_PER_KEY_MS);
    return before - byKey.size;
  };
  const sweepIfDue = (time: number): void => {
    if (time >= firstExpiry && time >= pausedUntil) sweep();
  };
  const keep = (key: string, kept: Kept): void => {
    byKey.set(key, kept);
    firstExpiry = Math.min(firstExpiry, kept.expires);
    if (byKey.size > sweepAtSize) sweep();
  };
  const write = (key: string, text: string, ttl = Infinity): void => {
    const time = clock();
    sweepIfDue(time);
    keep(key, { text, expires: time + ttl });
  };
  const writeIf = (isAllowed: boolean, key: string, text: string, ttl?: number): boolean => {
    if (isAllowed) write(key, text, ttl);
    return isAllowed;
  };

  const backend: Backend = {
    owner,
    oncelyMonitor: monitor,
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
    now() {
      const time = clock();
      return { earliest: time, latest: time };
    },
    async *list(prefix) {
      const report = timeRequest(monitor, "list", prefix);
      const keys = [...byKey.keys()].filter((key) => key.startsWith(prefix) && findLive(key));
      report?.();
      yield* keys;
    },
    async publish(channel, message) {
      for (const subscriber of [...(channels.get(channel) ?? [])]) deliver(subscriber, message);
    },
    async subscribe(channel, subscriber) {
      const subscribers = channels.get(channel) ?? new Set();
      channels.set(channel, subscribers.add(subscriber));
      return () => {
        if (subscribers.delete(subscriber) && subscribers.size === 0) channels.delete(channel);
      };
    },
    async sweep() {
      const report = timeRequest(monitor, "sweep", "");
      const swept = sweep();
      report?.();
      return swept;
    },
  };

  const stateAt = <State>(key: string, format: StateFormat<State>): State | undefined => {
    const kept = findLive(key);
    if (kept && "text" in kept) return parseRecord(format, key, kept.text).state;
    // Only one kind of machine ever steps a key.
    return kept?.state as State | undefined;
  };
  const step: InPlacePort["step"] = (machine, key, input) => {
    const report = timeRequest(monitor, "write", key);
    let failure: unknown;
    try {
      const before = stateAt(key, machine);
      const time = clock();
      const { state, result } = machine.step(before, { earliest: time, latest: time }, input);
      if (state === undefined) byKey.delete(key);
      else if (state !== before) keep(key, { state, format: machine, expires: machine.keepUntil(state) });
      return result;
    } catch (error) {
      failure = error;
      throw error;
    } finally {
      report?.(failure);
    }
  };
  return createStore(backend, { endsWithProcess: true }, { kind: "in place", step });
}
