import { callable, refuse } from "../core/checks.ts";
import { Flight } from "../core/flight.ts";
import { shedContext } from "../core/shed-context.ts";
import { isThenable } from "../core/waiting.ts";
import { checkReusable, isReusable } from "./reusable.ts";

/** What a Map and a WeakMap have in common. */
interface MapLike<Key, Value> {
  get(key: Key): Value | undefined;
  has(key: Key): boolean;
  set(key: Key, value: Value): unknown;
  delete(key: Key): unknown;
}

/** The flights behind the promises that are pending in users' maps. */
const flights = /* @__PURE__ */ new WeakMap<PromiseLike<unknown>, Flight<unknown>>();

/**
 * Returns the value for `key` in your own Map or WeakMap. If the key is missing, it computes the value and inserts
 * it. Callers share a promise while it is pending, and one that rejects is removed, so that the next call tries
 * again.
 *
 * @param map A Map, a WeakMap, or anything with their `get`, `has`, `set` and `delete`.
 * @param key The key to look up.
 * @param compute Makes the value for a missing key. If it throws, nothing is inserted.
 *
 * @example
 * ```ts
 * import { getOrCompute } from "oncely";
 *
 * const byTeam = new Map<string, string[]>();
 * getOrCompute(byTeam, "red", () => []).push("Ada");
 * getOrCompute(byTeam, "red", () => []).push("Grace");
 * console.log(byTeam.get("red")?.join(", ")); // Ada, Grace
 * ```
 */
export function getOrCompute<Key, Value>(
  map: MapLike<Key, Value>,
  key: NoInfer<Key>,
  compute: (key: NoInfer<Key>) => NoInfer<Value>,
): Value {
  if (!map?.get || !map.has) refuse(map, "map", "get or compute", "a Map or a WeakMap");
  callable(compute, "compute", "get or compute");
  const found = map.get(key) as Value;
  if (found !== undefined || map.has(key)) {
    const restart = (): Value => {
      if (map.get(key) === found) map.delete(key);
      return getOrCompute(map, key, compute);
    };
    const flight = isThenable(found) ? flights.get(found) : undefined;
    return flight ? (flight.join(restart) as Value) : found;
  }
  const computed = compute(key);
  checkReusable(computed, "get or compute");
  const value = isThenable(computed) ? (share(map, key, computed) as Value) : computed;
  map.set(key, value);
  return value;
}

function share<Key>(map: MapLike<Key, unknown>, key: Key, work: PromiseLike<unknown>): Promise<unknown> {
  const forget = (): unknown => map.get(key) === promise && map.delete(key);
  const promise: Promise<unknown> = Promise.resolve(work).then(
    (result) => {
      flights.delete(promise);
      if (!isReusable(result)) forget();
      checkReusable(result, "get or compute");
      shedContext(promise);
      return result;
    },
    (error) => {
      forget();
      throw error;
    },
  );
  flights.set(promise, new Flight(promise));
  return promise;
}
