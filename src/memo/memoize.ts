import { callable } from "../support/checks.ts";
import { standIn } from "../support/wrapper.ts";
import { controlsOf } from "./controls.ts";
import { hitPathOf } from "./hit-path.ts";
import { Memo } from "./memo.ts";
import { runsOf } from "./runs.ts";
import { type Computation, readSettings } from "./settings.ts";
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
  const memo = new Memo(callable<AnyFunction>(fn, "fn", "memoize") as Computation, readSettings(options));
  const [call, controls] = runsOf(memo)?.expose(memo) ?? [hitPathOf(memo), controlsOf(memo)];
  return standIn<AnyFunction>(call, fn, controls) as Memoized<F>;
}
