import { refuse, show } from "../support/checks.ts";
import { anObject, chainOf, createMember, membersOf, ownFunction, recordMember } from "./member.ts";
import type { Computation } from "./memo.ts";
import { readSettings, type Settings } from "./settings.ts";
import { isObject } from "./trie.ts";
import type { AnyFunction, MemoizeOptions } from "./types.ts";

/**
 * A decorator for a method or a getter, under both standard and `experimentalDecorators` compilation.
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
  <F extends AnyFunction>(fn: F, context: { kind: "method" | "getter" }): F;
  <T>(
    owner: object,
    name: string | symbol,
    descriptor: TypedPropertyDescriptor<T>,
  ): TypedPropertyDescriptor<T>;
}

type Test = (name: string) => boolean;

function refuseMember(name: unknown): never {
  return refuse(name, "the member", "memoize", "a method or a getter");
}

function wrapDescriptor(
  owner: object,
  name: string | symbol,
  descriptor: PropertyDescriptor | undefined,
  settings: Settings,
): PropertyDescriptor {
  const part = descriptor?.get ? "get" : "value";
  if (typeof descriptor?.[part] !== "function") refuseMember(name);
  const member = createMember(name, descriptor[part], settings);
  recordMember(owner, member);
  return { ...descriptor, [part]: member.memoized };
}

function wrapFunction(fn: Computation, context: DecoratorContext, settings: Settings): Computation {
  if (context.kind !== "method" && context.kind !== "getter") refuseMember(context.name);
  const member = createMember(context.name, fn, settings);
  const met = new WeakSet<object>();
  // A standard decorator is not shown its class, so the owner is found when the first object is made.
  context.addInitializer(function (this: unknown) {
    const start = context.static ? this : Object.getPrototypeOf(this);
    if (met.has(start)) return;
    met.add(start);
    // A private member, or one that another decorator has wrapped, is not to be seen on any prototype.
    recordMember(
      chainOf(start).find((owner) => ownFunction(owner, member.name) === member.memoized) ?? start,
      member,
    );
  });
  return member.memoized;
}

function decorate([target, context, descriptor]: unknown[], settings: Settings): unknown {
  return isObject(context)
    ? wrapFunction(target as Computation, context as DecoratorContext, settings)
    : wrapDescriptor(target as object, context as string, descriptor as PropertyDescriptor, settings);
}

/**
 * Memoizes a method or a getter, as `@memo` or `@memo(options)`. Each object has its own cache, which goes
 * when the object does, and does not show on it.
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
export function memo<F extends AnyFunction>(fn: F, context: { kind: "method" | "getter" }): F;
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

/**
 * Does what `@memo` does, without decorator syntax, on a prototype, a class or a plain object. Give it
 * names, or a test that picks from the methods and getters that are not memoized yet. Returns `target`.
 *
 * @example
 * ```ts
 * import { memoizeMethods } from "oncely";
 *
 * const api = memoizeMethods({ getRate: () => Math.random(), log() {} }, (name) => name.startsWith("get"));
 * console.log(api.getRate() === api.getRate()); // true
 * ```
 */
export function memoizeMethods<T extends object, Args extends unknown[], Value>(
  target: T,
  names: readonly (keyof T)[] | Test,
  options?: MemoizeOptions<Args, Value>,
): T {
  const settings = readSettings(options);
  const chain = chainOf(anObject(target, "the target", "memoize")).filter(
    (owner) => owner !== Object.prototype && owner !== Function.prototype,
  );
  if (!Array.isArray(names) && typeof names !== "function")
    refuse(names, "names", "memoize", "an array or a function");
  const memoized = membersOf(target);
  const ownerOf = (name: PropertyKey): object => chain.find((owner) => Object.hasOwn(owner, name)) ?? target;
  const isCandidate = (name: string | symbol): boolean =>
    name !== "constructor" && !memoized.has(name) && typeof ownFunction(ownerOf(name), name) === "function";
  const chosen = Array.isArray(names)
    ? names
    : chain.flatMap(Object.getOwnPropertyNames).filter((name) => isCandidate(name) && (names as Test)(name));
  // Every name is checked before any is changed.
  for (const name of chosen) {
    if (!isCandidate(name))
      refuse(name, "each name", "memoize", "that of a method or a getter that is not memoized");
    if (!(Object.getOwnPropertyDescriptor(target, name)?.configurable ?? Object.isExtensible(target))) {
      throw new TypeError(`Cannot memoize: ${show(name)} cannot be redefined on a sealed or frozen target`);
    }
  }
  for (const name of new Set(chosen)) {
    const descriptor = Object.getOwnPropertyDescriptor(ownerOf(name), name);
    Object.defineProperty(target, name, wrapDescriptor(target, name, descriptor, settings));
  }
  return target;
}
