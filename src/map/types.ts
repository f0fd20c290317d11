import type { Codec } from "../codec/codec.ts";
import type { StandardSchema } from "../codec/schema.ts";
import type { Key } from "../core/checks.ts";
import type { Duration } from "../core/duration.ts";
import type { LocalOptions } from "../local/options.ts";

/**
 * One entry of a persistent map: its key, a copy of its value, and when it was written.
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
  /** The key, as a string even if it was given as a number. */
  key: string;
  /** A copy of the value. Changing it does not change the map. */
  value: T;
  /** When the key was added, in Unix milliseconds by the store's clock. */
  createdAt: number;
  /** When the value was last written, in Unix milliseconds by the store's clock. */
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
  /**
   * The order of the entries. `"key"` sorts as text, by UTF-16 code units, so 10 comes before 9. It cannot be changed
   * after the map's first write. Default: `"insertion"`.
   */
  order?: "insertion" | "key";
  /**
   * Also keeps values in this process's memory, for `get`, `has`, `entry` and `fetch`. `true` keeps up to 1,000 for 1
   * s each, so a read can be that stale. Default: false.
   */
  local?: boolean | Omit<LocalOptions, "clone">;
  /** Serializes values. For class instances, use `createCodec`. Default: `defaultCodec`. */
  codec?: Codec<T> | Codec;
  /**
   * A Standard Schema, such as zod's, that validates each value that is read or written. Callers get its output, and
   * what it strips is not stored. A value that fails it is a `TypeError`, and is not written. Default: none.
   */
  schema?: StandardSchema<T>;
  /** How long each of your callbacks may run, and how long a write is retried while others win. Default: 30 s. */
  timeout?: Duration;
  /** Transforms each value that is read, as to upgrade an old shape. What is stored stays as it is. Default: none. */
  onLoad?(value: T, key: string): T | PromiseLike<T>;
  /**
   * Called before a value is written, and again if the write is retried, but not for a delete. Return false or throw
   * to veto the write: after false, `set` resolves to false, and `update` and `fetch` reject with `VetoError`.
   * Default: none.
   */
  onSave?(change: { key: string; value: T; previous: T | undefined }): unknown;
}

/**
 * An ordered key-value map that processes share, from `createMap`. Read it all with `for await`. Every value that it
 * returns is a copy. Unlike a cache, it rejects with `StoreError` while the store is down, even for a read.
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
  /** Resolves to a copy of the value, or to `undefined` if the key is missing. Rejects if the store fails. */
  get(key: Key): Promise<T | undefined>;
  /** Resolves to `{ key, value, createdAt, updatedAt }`, or to `undefined`. Rejects if the store fails. */
  entry(key: Key): Promise<MapEntry<T> | undefined>;
  /** Resolves to whether the key is there, even if its value is `undefined`. Rejects if the store fails. */
  has(key: Key): Promise<boolean>;
  /**
   * Stores a value, and resolves to true unless `onSave` vetoed it. An existing key keeps its place and its
   * `createdAt`. To change a value that others may change too, use `update`.
   *
   * @throws {TypeError} If the codec or the schema refuses the value.
   * @throws {LimitError} If the value is too large for the store, or the key is over 1,024 characters.
   * @throws {StoreError} If the store fails.
   */
  set(key: Key, value: T): Promise<boolean>;
  /**
   * An atomic read-modify-write: replaces the value with what `fn` returns, and resolves to the value that the map
   * then has. `fn` runs again if another process wrote meanwhile, so keep it free of side effects. An unchanged
   * result writes nothing. It rejects with `fn`'s error, or as `set` does.
   *
   * @throws {VetoError} If `onSave` returns false.
   * @throws {TypeError} If `fn` returns `undefined` for a key that has a value. To remove one, use `delete`.
   */
  update(
    key: Key,
    fn: (value: T | undefined) => T | undefined | PromiseLike<T | undefined>,
  ): Promise<T | undefined>;
  /**
   * Resolves to the value. If the key is missing, one process computes it with `init` and stores it, while the others
   * wait. A `set` meanwhile wins. It rejects with `init`'s error, or as `update` does.
   */
  fetch(
    key: Key,
    init: () => T | PromiseLike<T>,
    options?: {
      /** Cancels this caller's wait, with the signal's reason. It does not stop `init`. */
      signal?: AbortSignal;
    },
  ): Promise<T>;
  /** Deletes a key, and resolves to whether it was there. Rejects if the store fails. */
  delete(key: Key): Promise<boolean>;
  /** Deletes every key, a page at a time. It is not atomic: if the store fails, it rejects and some keys may remain. */
  clear(): Promise<void>;
  /** Resolves to the number of keys, without a scan. Rejects if the store fails. */
  size(): Promise<number>;
  /** Resolves to the first entry in the map's order, or to `undefined` if it is empty. Rejects if the store fails. */
  first(): Promise<MapEntry<T> | undefined>;
  /** Resolves to the last entry in the map's order, or to `undefined` if it is empty. Rejects if the store fails. */
  last(): Promise<MapEntry<T> | undefined>;
  /**
   * Streams the entries in order, for `for await`. It is no snapshot, but an entry that is there throughout comes
   * exactly once. The loop throws if the store fails.
   */
  entries(options?: {
    /** Goes from the last entry to the first. Default: false. */
    reverse?: boolean;
  }): AsyncIterableIterator<MapEntry<T>>;
  /** Drops this process's in-memory copy of one key, or of all. The store keeps the value: to remove it, `delete`. */
  forget(key?: Key): void;
}
