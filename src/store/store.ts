import type { Monitor } from "./monitor.ts";

/**
 * The time on a store's server, as a range, from `store.now()`. Compute a deadline from `latest`, and treat it as
 * passed by `earliest`: then nothing ends early, however wrong the client's own clock is.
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
  /** The server's time is at least this, in Unix milliseconds. */
  earliest: number;
  /** The server's time is at most this, in Unix milliseconds. */
  latest: number;
}

/**
 * The callbacks that `store.subscribe` takes, to receive the messages of one channel.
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
  /** Called with each message that is published on the channel. */
  onMessage(message: string): void;
  /** Called when a fault has ended the subscription. Messages may have been missed, and it is not resumed. */
  onLost(): void;
  /** @internal Whether nobody is waiting for its messages, so that it must not keep a process alive. */
  isBackground?: boolean;
}

/**
 * The backend in which locks, caches and the rest keep their state. Get one from `memoryStore()`,
 * `redisStore(client)` or another adapter, and pass it to each `create...` function. You seldom call it yourself:
 * such a call is sent once, and an adapter rejects with `StoreError` if it fails.
 *
 * To write your own: any non-empty string is a key, and any string is a value. A key never expires early. Each
 * conditional operation is atomic on the server, and `get` sees every acknowledged write. `oncely/testing` checks
 * that.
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
  /** Resolves to the key's value, or to `undefined` if it is missing or has expired. */
  get(key: string): Promise<string | undefined>;
  /** Writes a value that expires after `ttl` milliseconds. Without a `ttl`, or with `Infinity`, it never expires. */
  set(key: string, value: string, ttl?: number): Promise<void>;
  /** Deletes the key, and resolves to whether it was there. */
  delete(key: string): Promise<boolean>;
  /** Writes as `set` does, but only if the key is missing. Resolves to whether it wrote. */
  setNX(key: string, value: string, ttl?: number): Promise<boolean>;
  /**
   * Writes as `set` does, but only if the key holds `expected`. Resolves to whether it wrote. If the client resends
   * the request, a write that landed can resolve to false.
   */
  compareAndSwap(key: string, expected: string, value: string, ttl?: number): Promise<boolean>;
  /** Deletes the key only if it holds `expected`. Resolves to whether it deleted. */
  compareAndDelete(key: string, expected: string): Promise<boolean>;
  /**
   * Makes the key expire `ttl` milliseconds from now. Resolves to false if it is missing, or if `expected` is given
   * and the key holds something else.
   */
  expire(key: string, ttl: number, expected?: string): Promise<boolean>;
  /** Resolves to bounds on the clock of the server that holds `key`, at some moment during the call. */
  now(key: string): Promise<ClockBounds>;

  /** Yields each live key that starts with `prefix` once, in any order. Without it, locks cannot be listed. */
  list?(prefix: string): AsyncIterable<string>;
  /** Sends a message to the channel's current subscribers, at most once and in no promised order. */
  publish?(channel: string, message: string): Promise<void>;
  /**
   * Subscribes to a channel. Resolves, once new messages will be heard, to a function that unsubscribes. Without it,
   * waiters poll.
   */
  subscribe?(channel: string, subscriber: Subscriber): Promise<() => void>;
  /** Deletes expired records, where the backend does not do so itself. Resolves to how many. */
  sweep?(): Promise<number>;
  /** Closes what the adapter opened, such as a connection for notifications. Your own client stays open. */
  close?(): Promise<void>;
  /**
   * Runs one of oncely's scripts on `key` and on the keys beside it that `siblings` name. It is for the
   * bundled adapters: a wrapper must pass it on, or locks, counters and the like refuse it. A store of your own leaves
   * it out.
   */
  native?(
    script: {
      /** The script's name, such as `"gate"`, for a log or a trace. */
      readonly name: string;
    },
    key: string,
    siblings: string[],
    args: string[],
  ): Promise<string[]>;

  /** The backend's name in error messages, such as `"Redis"`. */
  readonly name?: string;
  /** How long each request may take, in milliseconds. Default: 5,000. */
  readonly requestTimeout?: number;
  /** The largest value, in bytes of UTF-8. A larger one is a `LimitError`. Default: no limit. */
  readonly maxValueBytes?: number;
  /**
   * True if the backend drops live keys in normal operation, as Memcached does. Features whose records must last then
   * refuse it. Default: false.
   */
  readonly evicts?: boolean;
  /** True lets every feature use a backend that evicts, at the risk of repeated or lost work. Default: false. */
  readonly allowEviction?: boolean;
  /**
   * Names this process in the locks that it holds or waits for, and in its runs of a once or a job. Default: the host
   * and the pid, where the runtime tells them.
   */
  readonly owner?: string;
  /** @internal It passes to a wrapper that spreads the store, and to another copy of oncely. */
  readonly oncelyTraits?: Traits;
  /** @internal It passes on as the traits do. Whoever put it here reports the store's requests to it. */
  readonly oncelyMonitor?: Monitor;
}

/** @internal What a bundled adapter says about its store. */
export interface Traits {
  /** Whether its host allows an invocation only a few dozen requests to it. */
  isMetered?: boolean;
  /** Whether its server runs in this process, and tells the time by `Date.now`. */
  sharesClock?: boolean;
  /** Whether all that it holds is lost when this process ends. */
  endsWithProcess?: boolean;
  /** Whether it has `native`, even if a wrapper leaves that out. */
  isScripted?: boolean;
  /**
   * For a server that may evict keys: rejects with `evictionRefusal` if it does. `key` routes the question. A store
   * with `allowEviction` has none.
   */
  refuseIfEvicting?(key: string): Promise<void>;
  /** For a store on several servers, which can fail apart: which of them has `key`. */
  serverOf?(key: string): unknown;
  /** For a store whose records can all go at once: why they have, if they have since it first used them. */
  loss?(): string | undefined;
  /** For a client with few connections: the requests about `key` go ahead of new work until `step` has settled. */
  hurry?(key: string, purpose: "keep" | "free" | "finish", step: Promise<unknown>): void;
  /** For a store on Postgres: what a user's own transaction needs to find its rows. */
  table?: StoreTable;
}

/** @internal */
export interface StoreTable {
  /** The store's option `table`. */
  option: string;
  /** The store's option `setUp`. */
  setUp: boolean;
  prefix: string;
  /** The table, once the store or a transaction has used it. The name is SQL. */
  used?: { id: string; name: string };
  onUsed(table: { id: string; name: string }): void;
}
