import type { Codec } from "../codec/codec.ts";
import type { StandardSchema } from "../codec/schema.ts";
import type { LocalOptions } from "../store/local-options.ts";
import type { Key } from "../support/checks.ts";
import type { Duration } from "../support/duration.ts";

/**
 * A key with a copy of its value. Times are Unix milliseconds by the store's clock.
 *
 * @example
 * ```ts
 * import { createMap, type MapEntry, memoryStore } from "oncely";
 *
 * const map = createMap<string>(memoryStore(), "settings");
 * await map.set("theme", "dark");
 * const entry: MapEntry<string> | undefined = await map.first();
 * console.log(entry?.key, entry?.createdAt);
 * ```
 */
export interface MapEntry<T = unknown> {
  key: string;
  value: T;
  createdAt: number;
  updatedAt: number;
}

/**
 * The options of `createMap`.
 *
 * @example
 * ```ts
 * import { createMap, type MapOptions, memoryStore } from "oncely";
 *
 * const options: MapOptions<number> = { order: "key", onSave: ({ value, previous = 0 }) => value > previous };
 * createMap(memoryStore(), "high scores", options);
 * ```
 */
export interface MapOptions<T = unknown> {
  /** `"key"` compares UTF-16 code units. It is fixed by the map's first write. Default: `"insertion"`. */
  order?: "insertion" | "key";
  /** Keeps copies in this process too, for `get`, `has`, `entry` and `fetch`. Default: false. */
  local?: boolean | Omit<LocalOptions, "clone">;
  /** Default: `defaultCodec`. */
  codec?: Codec<T> | Codec;
  /** Checks each value that is read or written, and gives the one to use. A value that fails it is a `TypeError`. */
  schema?: StandardSchema<T>;
  /** The limit on each callback, and on the retries of a write that others keep winning. Default: 30 s. */
  timeout?: Duration;
  /** Gets each value that is read, and returns the one to use. What is stored stays as it is. */
  onLoad?(value: T, key: string): T | PromiseLike<T>;
  /** Runs before a value is written, again if it has to be retried. Returning false, or throwing, vetoes it. */
  onSave?(change: { key: string; value: T; previous: T | undefined }): unknown;
}

/**
 * An ordered map in a store. Every value that it returns is a copy. With the store down, calls reject.
 *
 * @example
 * ```ts
 * import { createMap, memoryStore, type PersistentMap } from "oncely";
 *
 * const secrets: PersistentMap<string> = createMap(memoryStore(), "secrets");
 * console.log(await secrets.fetch("session", () => crypto.randomUUID()));
 * ```
 */
export interface PersistentMap<T = unknown> extends AsyncIterable<MapEntry<T>> {
  /** The value, or nothing. */
  get(key: Key): Promise<T | undefined>;
  /** The value with its times, or nothing. */
  entry(key: Key): Promise<MapEntry<T> | undefined>;
  /** Whether the key is there. Its value may be `undefined`. */
  has(key: Key): Promise<boolean>;
  /** False if `onSave` vetoed. A key that is there keeps its place and its `createdAt`. */
  set(key: Key, value: T): Promise<boolean>;
  /**
   * Replaces the value with `fn`'s result, atomically, and resolves to the value that the map then has.
   * `fn` runs again if another process wrote meanwhile. A result equal to the old value writes nothing.
   */
  update(
    key: Key,
    fn: (value: T | undefined) => T | undefined | PromiseLike<T | undefined>,
  ): Promise<T | undefined>;
  /**
   * The value, which one process computes with `init` and stores if it is missing. `signal` stops this
   * caller's wait, and not the computing.
   */
  fetch(key: Key, init: () => T | PromiseLike<T>, options?: { signal?: AbortSignal }): Promise<T>;
  /** Whether the key was there. */
  delete(key: Key): Promise<boolean>;
  /** Deletes every key, a page at a time. It is not atomic. */
  clear(): Promise<void>;
  /** The number of keys. */
  size(): Promise<number>;
  /** The first entry in the map's order. */
  first(): Promise<MapEntry<T> | undefined>;
  /** The last entry in the map's order. */
  last(): Promise<MapEntry<T> | undefined>;
  /** Streams the entries in order. One that is there throughout is yielded exactly once. */
  entries(options?: { reverse?: boolean }): AsyncIterableIterator<MapEntry<T>>;
  /** Drops this process's copy of one key, or of all. The store is not touched. */
  forget(key?: Key): void;
}
