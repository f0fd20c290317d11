/**
 * Bounds on a server's clock, in Unix milliseconds. Stamp a deadline from `latest`, and treat one as passed
 * by `earliest`: then nothing ends early, however wrong the client's own clock is.
 *
 * @example
 * ```ts
 * import { type ClockBounds, memoryStore } from "oncely";
 *
 * const { earliest, latest }: ClockBounds = await memoryStore().now("any key");
 * console.log(earliest <= latest); // true
 * ```
 */
export interface ClockBounds {
  earliest: number;
  latest: number;
}

/**
 * Hears one channel of a store.
 *
 * @example
 * ```ts
 * import { memoryStore, type Subscriber } from "oncely";
 *
 * const store = memoryStore();
 * const subscriber: Subscriber = { onMessage: console.log, onLost: () => console.log("lost") };
 * const unsubscribe = await store.subscribe?.("news", subscriber);
 * await store.publish?.("news", "hello");
 * unsubscribe?.();
 * ```
 */
export interface Subscriber {
  onMessage(message: string): void;
  /** The subscription has ended by a fault, and may have missed messages. It is not resumed. */
  onLost(): void;
}

/**
 * What oncely needs from a backend. Any non-empty string is a key and any string is a value. A `ttl` is in
 * milliseconds; without one, or with `Infinity`, the key stays. A key never expires early. Each conditional
 * operation is atomic on the server, and `get` sees every write that has been acknowledged.
 *
 * @example
 * ```ts
 * import { memoryStore, type Store } from "oncely";
 *
 * const store: Store = memoryStore();
 * await store.setNX("greeting", "hello", 60_000);
 * console.log(await store.compareAndSwap("greeting", "hello", "goodbye")); // true
 * ```
 */
export interface Store {
  get(key: string): Promise<string | undefined>;
  /** Replaces the value and its ttl. */
  set(key: string, value: string, ttl?: number): Promise<void>;
  /** Resolves to whether the key was there. */
  delete(key: string): Promise<boolean>;
  /** Writes only if the key is absent. */
  setNX(key: string, value: string, ttl?: number): Promise<boolean>;
  /** Replaces the value and its ttl, only if the key holds `expected`. */
  compareAndSwap(key: string, expected: string, value: string, ttl?: number): Promise<boolean>;
  /** Deletes only if the key holds `expected`. */
  compareAndDelete(key: string, expected: string): Promise<boolean>;
  /** Restarts the ttl of a key that is there, and holds `expected` if that is given. */
  expire(key: string, ttl: number, expected?: string): Promise<boolean>;
  /** Bounds on the clock of the server that holds `key`, at some moment during the call. */
  now(key: string): Promise<ClockBounds>;

  /** Yields each live key that starts with `prefix` once, in any order. */
  list?(prefix: string): AsyncIterable<string>;
  /** Sends a message to the channel's current subscribers, at most once and in no promised order. */
  publish?(channel: string, message: string): Promise<void>;
  /** Resolves, once the subscriber will hear new messages, to a function that unsubscribes. */
  subscribe?(channel: string, subscriber: Subscriber): Promise<() => void>;
  /** Clears expired records, where the backend does not do so itself. Resolves to their number. */
  sweep?(): Promise<number>;
  /** Closes what the adapter opened. The user's own client stays open. */
  close?(): Promise<void>;
  /**
   * Runs one of oncely's scripts on `key` and on the keys beside it that `siblings` name. It is for the
   * bundled adapters: pass it on when you wrap a store, and leave it out when you write one.
   */
  native?(script: string, key: string, siblings: string[], args: string[]): Promise<string[]>;

  /** Names the backend in messages. */
  readonly name?: string;
  /** The deadline of each call, in milliseconds. Default: 5,000. */
  readonly requestTimeout?: number;
  /** The largest value, in bytes of UTF-8. A larger one is a `LimitError`. */
  readonly maxValueBytes?: number;
  /** True if the backend drops live keys in normal operation, as Memcached does. */
  readonly evicts?: boolean;
}

/** A store that runs oncely's scripts. */
export type ScriptedStore = Store & Required<Pick<Store, "native">>;

export function hasScripts(store: Store): store is ScriptedStore {
  return !!store.native;
}
