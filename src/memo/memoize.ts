import { callable } from "../support/checks.ts";
import { controlsOf } from "./controls.ts";
import { type Computation, Memo } from "./memo.ts";
import { readSettings, type Settings } from "./settings.ts";
import type { AnyFunction, Memoized, MemoizeOptions } from "./types.ts";

function hitPath(memo: Memo, settings: Settings): Computation {
  const slow = function (this: unknown, ...args: unknown[]): unknown {
    return memo.call(this, args);
  };
  if (settings.key || settings.by === "value" || settings.scope || settings.length !== undefined) return slow;
  return function (a, b, c) {
    const count = arguments.length;
    const { table } = memo;
    const value = memo.quick(
      count === 1 ? table.findOne(a) : count < 4 ? table.findFew(count, a, b, c) : undefined,
    );
    return value !== undefined ? value : slow.apply(this, arguments as never);
  };
}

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
  callable(fn, "fn", "memoize");
  const settings = readSettings("memoize", options);
  const memo = new Memo(fn as unknown as Computation, settings);
  return Object.defineProperties(hitPath(memo, settings), {
    ...Object.getOwnPropertyDescriptors(controlsOf(memo, settings)),
    name: { value: fn.name },
    length: { value: fn.length },
  }) as unknown as Memoized<F>;
}
