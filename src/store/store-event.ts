/** What a store's `onEvent` hears. Calls share requests, so only a request's key tells which feature it is for. */
import { unescapeUnits } from "../core/escape.ts";
import { emit } from "../core/events.ts";
import type { Feature, Monitor } from "./monitor.ts";

/**
 * One call to a store, once it has ended, as the store's `onEvent` gets it. A retry is another call, and concurrent
 * calls of a feature may share one.
 *
 * @example
 * ```ts
 * import { createCache, memoryStore, type StoreEvent } from "oncely";
 *
 * const onEvent = ({ feature, name, operation }: StoreEvent) => console.log(feature, name, operation);
 * await createCache(memoryStore({ onEvent }), "users").get(42); // cache users read
 * ```
 */
export interface StoreEvent {
  /** The feature whose key it is, if it is one of theirs. Every kind of lock is `"lock"`. */
  feature: Feature | undefined;
  /** The name that the feature was created with, which for a lock is its key. Most notifications have none. */
  name: string | undefined;
  /** What was asked. A script or a statement that may write is a `"write"`. */
  operation: "read" | "write" | "list" | "sweep" | "publish" | "subscribe";
  /** In milliseconds, with any wait for a connection. */
  duration: number;
  /** Why the call failed, or `undefined`. */
  error: unknown;
}

/** The namespaces of `storeKey`. In the first group the name is the rest of the key, and in the second it is escaped. */
const FEATURE_KEY =
  /^(?:(lock|queue|sequence|purge)(?:-lock)?:(.+)?|(cache|tag|throttle|once|job|counter|claim|map|wake)(?:-lock)?:(?:([^:]+):)?)/s;

const FEATURES: Record<string, Feature> = { tag: "cache", purge: "cache", claim: "claims", wake: "lock" };

export function eventOf(verb: string, key: string, duration: number, error: unknown): StoreEvent {
  const [, whole, rest, namespace = whole, escaped] = FEATURE_KEY.exec(key) ?? [];
  return {
    feature: (namespace && (FEATURES[namespace] ?? namespace)) as Feature | undefined,
    name: escaped ? unescapeUnits(escaped) : rest,
    operation: verb.split(" ")[0] as StoreEvent["operation"],
    duration,
    error,
  };
}

/** The monitor of a new store. */
export function monitorFor(onEvent: ((event: StoreEvent) => unknown) | undefined): Monitor {
  return { observer: undefined, onRequest: onEvent && ((...request) => emit(onEvent, eventOf(...request))) };
}
