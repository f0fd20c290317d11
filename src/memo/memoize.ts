import { callable } from "../core/checks.ts";
import { standIn } from "../core/wrapper.ts";
import { callsIn } from "./call.ts";
import { controlsOf } from "./controls.ts";
import { hitPathOf } from "./hit-path/functions.ts";
import { Memo } from "./memo.ts";
import { memoForReceiver, usesThis } from "./receivers.ts";
import { scopeOf } from "./scope-hooks.ts";
import { type Computation, readSettings } from "./settings.ts";
import type { AnyFunction, Memoized, MemoizeOptions } from "./types.ts";

/**
 * Memoizes a function: caches its result for each list of arguments, in this process's memory. Concurrent async calls
 * share one promise, and a throw or a rejection is not cached. To share results between processes, use `createCache`.
 *
 * @param fn The function, sync or async. If it uses `this`, each object that it is called on has its own results.
 * @param options By default results never expire (`ttl`), at least the latest 100,000 are kept (`max`), and object
 *   arguments are compared by identity (`by`).
 * @returns A function of the same type, with `delete`, `clear`, `has` and other controls.
 *
 * @example
 * ```ts
 * import { memoize } from "oncely";
 *
 * const findUser = async (id: number) => ({ id, name: "Ada" }); // Your database query.
 * const getUser = memoize(findUser, { max: 500, ttl: "5m" });
 *
 * const [first, second] = await Promise.all([getUser(7), getUser(7)]); // One query.
 * console.log(first === second); // true
 * getUser.delete(7); // When the user has changed.
 * ```
 */
export function memoize<F extends AnyFunction>(
  fn: F,
  options?: MemoizeOptions<Parameters<F>, ReturnType<F>>,
): Memoized<F> {
  const memo = new Memo(callable<AnyFunction>(fn, "fn", "memoize") as Computation, readSettings(options));
  const [call, controls] = scopeOf(memo)?.expose(memo) ?? [
    usesThis(memo.fn) ? callsIn((self) => memoForReceiver(memo, self), memo.fn) : hitPathOf(memo),
    controlsOf(memo),
  ];
  return standIn<AnyFunction>(call, fn, controls) as Memoized<F>;
}
