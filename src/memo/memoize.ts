import { callable } from "../support/checks.ts";
import { expose } from "./controls.ts";
import { type Computation, createMemo } from "./memo.ts";
import { readSettings } from "./settings.ts";
import type { AnyFunction, Memoized, MemoizeOptions } from "./types.ts";

/**
 * Returns a function that calls `fn` once for each list of arguments, and then answers from memory.
 * Concurrent async calls share one promise. A throw or a rejection is not kept.
 *
 * @example
 * ```ts
 * import { memoize } from "oncely";
 *
 * const price = memoize(async (sku: string) => sku.length * 100, { max: 500, ttl: "5m" });
 * console.log(await Promise.all([price("tea"), price("tea")])); // [300, 300], from one call
 * price.delete("tea");
 * ```
 */
export function memoize<F extends AnyFunction>(
  fn: F,
  options?: MemoizeOptions<Parameters<F>, ReturnType<F>>,
): Memoized<F> {
  const memo = createMemo(callable(fn, "fn", "memoize") as unknown as Computation, readSettings(options));
  const [memoized, controls] = (memo.settings.scope?.expose ?? expose)(memo);
  return Object.defineProperties(memoized, {
    ...Object.getOwnPropertyDescriptors(controls),
    name: { value: fn.name },
    length: { value: fn.length },
  }) as unknown as Memoized<F>;
}
