import { type Check, count, readOptions } from "../core/checks.ts";
import { type Duration, positiveDuration } from "../core/duration.ts";

/**
 * The `local` option of a cache or a map: an in-memory cache in this process, in front of the store.
 *
 * @example
 * ```ts
 * import { createCache, type LocalOptions, memoryStore } from "oncely";
 *
 * const local: LocalOptions = { max: 10_000, ttl: "5s" };
 * createCache(memoryStore(), "users", { local });
 * ```
 */
export interface LocalOptions {
  /** The most entries to keep. Those not used lately are evicted first. Default: 1,000. */
  max?: number;
  /**
   * How long a copy is served without asking the store, and so how stale it can be. With `Infinity` it lasts as long
   * as its entry, unless the store notifies this process of a change. Default: 1 s.
   */
  ttl?: Duration;
  /** False gives all callers the same object, which is faster, and which they must not change. Default: true. */
  clone?: boolean;
}

/** `LocalOptions`, parsed and with their defaults. */
export interface LocalSettings {
  max: number;
  ttl: number;
  clone?: boolean;
}

/** Checks the `local` option, which takes `more` besides its size and its ttl. False gives nothing. */
export function localOption(more?: { clone: Check<boolean> }): Check<LocalSettings | undefined> {
  const checks = { max: count, ttl: positiveDuration, ...more };
  return (value, name, action) => {
    if (value === false) return undefined;
    const options = value === true ? {} : (value as LocalOptions);
    return { max: 1000, ttl: 1000, ...readOptions(`${action} (${name})`, options, checks) };
  };
}
