import { isObject } from "../../core/weak.ts";
import { type Computation, type MemoSettings, readSettings } from "../settings.ts";
import type { AnyFunction, MemoizeOptions } from "../types.ts";
import { memoizeDescriptor, refuseMember } from "./descriptor.ts";
import { Member } from "./member.ts";
import { ownerOfMember, recordFunction, recordMember } from "./registry.ts";
import { wrapSettersOnUse } from "./setter.ts";

/**
 * The decorator that `memo(options)` returns, for methods and getters. It works as a standard decorator and with
 * `experimentalDecorators`.
 *
 * @example
 * ```ts
 * import { type MemoDecorator, memo } from "oncely";
 *
 * const briefly: MemoDecorator = memo({ ttl: "1s" });
 * class Clock {
 *   @briefly get time() {
 *     return Date.now();
 *   }
 * }
 * console.log(new Clock().time);
 * ```
 */
export interface MemoDecorator {
  /** Memoizes a method or a getter, as a standard decorator. */
  <F extends AnyFunction>(fn: F, context: { kind: "method" | "getter" }): F;
  /** Memoizes a method or a getter, with `experimentalDecorators`. */
  <T>(
    owner: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<T>,
  ): TypedPropertyDescriptor<T>;
}

function memoizeFunction(fn: Computation, context: DecoratorContext, settings: MemoSettings): Computation {
  if (context.kind !== "method" && context.kind !== "getter") refuseMember(context.name);
  const member = new Member(context.name, fn, settings);
  recordFunction(member);
  if (context.kind === "getter" && !context.private) wrapSettersOnUse(member);
  const seen = new WeakSet<object>();
  // A standard decorator is not shown its class, so the owner is found when the first object is made.
  context.addInitializer(function (this: unknown) {
    const start = context.static ? this : Object.getPrototypeOf(this);
    if (seen.has(start)) return;
    seen.add(start);
    recordMember(ownerOfMember(start, member) ?? start, member);
  });
  return member.memoized;
}

/** Takes what either kind of decorator is called with. A standard one has a context where the other has a name. */
function decorate([target, context, descriptor]: unknown[], settings: MemoSettings): unknown {
  return isObject(context)
    ? memoizeFunction(target as Computation, context as DecoratorContext, settings)
    : memoizeDescriptor(target as object, context as string, descriptor as PropertyDescriptor, settings);
}

/**
 * A decorator that memoizes a method or a getter, as `@memo` or `@memo(options)`. Each object has its own cache,
 * which is collected with it and does not show among its properties. To invalidate, use `memoOf` or `resetMemos`.
 *
 * @param options As for `memoize`. By default results never expire (`ttl`), and the latest 100,000 are kept (`max`).
 *
 * @example
 * ```ts
 * import { memo } from "oncely";
 *
 * class Report {
 *   @memo total(year: number) {
 *     return year * 2;
 *   }
 *   @memo({ ttl: "1m" }) get rows() {
 *     return [1, 2, 3];
 *   }
 * }
 * const report = new Report();
 * console.log(report.total(2024), report.rows === report.rows); // 4048 true
 * ```
 */
export function memo<Args extends unknown[], Value>(options?: MemoizeOptions<Args, Value>): MemoDecorator;
/**
 * A decorator that memoizes a method or a getter. Each object has its own cache, and results never expire: for a
 * `ttl` or a `max`, write `@memo(options)`. To invalidate, use `memoOf` or `resetMemos`.
 */
export function memo<F extends AnyFunction>(fn: F, context: { kind: "method" | "getter" }): F;
/**
 * A decorator that memoizes a method or a getter, here with `experimentalDecorators`. Each object has its own cache,
 * and results never expire: for a `ttl` or a `max`, write `@memo(options)`. To invalidate, use `memoOf` or
 * `resetMemos`.
 */
export function memo<T>(
  owner: object,
  name: string | symbol,
  descriptor: TypedPropertyDescriptor<T>,
): TypedPropertyDescriptor<T>;
export function memo(...given: unknown[]): unknown {
  if (given.length > 1) return decorate(given, readSettings({}));
  const settings = readSettings(given[0] as object);
  return (...decorated: unknown[]) => decorate(decorated, settings);
}
