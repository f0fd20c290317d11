import { keyText, readOptions, refuse } from "../core/checks.ts";
import { standInForMember } from "../core/wrapper.ts";
import {
  type CachedMethod,
  type Invocation,
  identifyMethod,
  invocationOf,
  receiverClass,
} from "./method-key.ts";
import { findRemover, recordPlace, recordRemover } from "./method-registry.ts";
import { codeOf, identifyClass } from "./namesakes.ts";
import { wrapChecks } from "./options.ts";
import type { Cache, WrapOptions } from "./types.ts";
import { CALLEE_OF, type WrapSettings } from "./wrap.ts";

type Method = (...args: never[]) => PromiseLike<unknown>;

// biome-ignore lint/suspicious/noExplicitAny: a decorator's arguments cannot be inferred from what it decorates.
type Unchecked = any;

/** A method as its cache has wrapped it. */
interface Shared {
  (invocation: Invocation): Promise<unknown>;
  delete(invocation: Invocation): Promise<void>;
  clear(invocation: Invocation): Promise<void>;
}

/**
 * The options of `@cached`.
 *
 * @example
 * ```ts
 * import type { CachedOptions } from "oncely";
 *
 * const options: CachedOptions = { name: "Report.total", ttl: "5m", tags: ["reports"] };
 * ```
 */
export interface CachedOptions extends WrapOptions<never[], never> {
  /**
   * Identifies the method in cache keys. Give one if the method is private, has a symbol for a name, or has another
   * library's standard decorator above this one. Default: the names of its class and of the method.
   */
  name?: string;
  /**
   * Computes the cache key from `this` and the arguments. It may return a key or any plain data, but no promise. The
   * object's `cacheKey` counts as well, if it has one. Default: all the arguments.
   */
  key?(this: Unchecked, ...args: Unchecked[]): unknown;
}

/**
 * The decorator that `cached(cache)` returns, for async methods. It works as a standard decorator and with
 * `experimentalDecorators`.
 *
 * @example
 * ```ts
 * import { type CachedDecorator, cached, createCache, memoryStore } from "oncely";
 *
 * const hourly: CachedDecorator = cached(createCache(memoryStore(), "reports"), { ttl: "1h" });
 * ```
 */
export interface CachedDecorator {
  /** Caches an async method, as a standard decorator. */
  <M extends Method>(method: M, context: { kind: "method" }): M;
  /** Caches an async method, with `experimentalDecorators`. */
  <M extends Method>(target: object, name: string | symbol, descriptor: TypedPropertyDescriptor<M>): void;
}

const ACTION = "cache a method";

function checkCache(cache: Cache, name: string, action: string): Cache {
  return typeof cache?.wrap === "function" ? cache : refuse(cache, name, action, "a cache from createCache");
}

/** Registers a class's name before its first call, or that call could get the entry of another class of that name. */
function registerClass(object: object): void {
  const Class = Object.hasOwn(object, "constructor") ? object.constructor : receiverClass(object);
  if (Class) identifyClass(Class);
}

/** Gives the function that takes the place of `method`. */
function replace(
  method: Method,
  where: Pick<CachedMethod, "member" | "owner">,
  cacheFor: (invocation: Invocation) => Cache,
  { name, key, ttl, tags }: CachedOptions,
): Method {
  const described: CachedMethod = { ...where, replacement, code: codeOf(method, key), name, key };
  if (name) identifyMethod(name, described.code);
  const byCache = new WeakMap<Cache, Shared>();
  const call = ({ receiver, args }: Invocation): PromiseLike<never> => Reflect.apply(method, receiver, args);
  const settings: WrapSettings<[Invocation], never> = {
    ttl,
    tags: typeof tags === "function" ? ({ args }) => Reflect.apply(tags, undefined, args) : tags,
    [CALLEE_OF]: ({ callee }) => callee,
  };

  function sharedFor(invocation: Invocation): Shared {
    const cache = cacheFor(invocation);
    const shared = byCache.get(cache) ?? cache.wrap("@", call, settings);
    byCache.set(cache, shared);
    return shared;
  }

  async function replacement(this: object, ...args: unknown[]): Promise<unknown> {
    const invocation = invocationOf(described, this, args);
    return sharedFor(invocation)(invocation);
  }

  standInForMember(replacement, method);
  recordRemover(replacement, async (how, receiver, args) => {
    const invocation = invocationOf(described, receiver, args);
    return sharedFor(invocation)[how](invocation);
  });
  return replacement;
}

/**
 * A decorator, `@cached(cache)`, that caches an async method's results for all processes that share the store. The
 * key is made of the class, the method, the object's `cacheKey` and the arguments. So the object needs a `cacheKey`
 * property or method, unless the method is static or you give the `key` option.
 *
 * @param cache A cache from `createCache` or, for one that is injected, a function that finds it on the object.
 * @param options `ttl` (default: the cache's), `tags`, `key` and `name`.
 *
 * @example
 * ```ts
 * import { cached, createCache, memoryStore } from "oncely";
 *
 * const cache = createCache(memoryStore(), "reports");
 * class Report {
 *   cacheKey = "2025";
 *   @cached(cache, { ttl: "5m" })
 *   async total(currency: string) {
 *     return `42 ${currency}`;
 *   }
 * }
 * console.log(await new Report().total("EUR")); // 42 EUR
 * ```
 */
export function cached<T, Receiver = Unchecked>(
  cache: Cache<T> | ((self: Receiver) => Cache<T>),
  options?: CachedOptions,
): CachedDecorator;
export function cached(cache: Cache | ((self: object) => Cache), options?: CachedOptions): unknown {
  if (typeof cache !== "function") checkCache(cache, "cache", ACTION);
  const cacheFor = ({ receiver, callee: { action } }: Invocation): Cache => {
    if (typeof cache !== "function") return cache;
    if (!receiver) refuse(receiver, "this", action, "the object that has the cache");
    return checkCache(cache(receiver), "what cache() returns", action);
  };
  const checks = { ...wrapChecks, name: keyText };
  const settings = readOptions(ACTION, options, checks) as CachedOptions;

  // A standard decorator has a context where the other kind has a name.
  return (target: object, context: DecoratorContext | string | symbol, descriptor?: PropertyDescriptor) => {
    const isStandard = typeof context === "object";
    const method = isStandard ? context.kind === "method" && target : descriptor?.value;
    const member = isStandard ? context.name : context;
    if (typeof method !== "function") refuse(member, "the decorated member", ACTION, "a method");
    const replacement = replace(
      method,
      { member, owner: isStandard ? undefined : target },
      cacheFor,
      settings,
    );
    if (!isStandard) {
      recordPlace(target, member, replacement);
      registerClass(target);
      return { ...descriptor, value: replacement };
    }
    // A standard decorator is not shown its class, so the place is found when an object is made.
    context.addInitializer?.(function (this: unknown) {
      recordPlace(typeof this === "function" ? this : Object.getPrototypeOf(this), member, replacement);
      registerClass(this as object);
    });
    return replacement;
  };
}

/** What `cachedOf` gives for a method. */
interface CachedControls<Args extends unknown[]> {
  /** Invalidates this object's result for these arguments. Rejects with `StoreError` if the store fails. */
  delete(...args: Args): Promise<void>;
  /** Invalidates every result of the method, for every object. Rejects with `StoreError` if the store fails. */
  clear(): Promise<void>;
}

/**
 * Returns the means to invalidate a `@cached` method: `delete(...args)` for one result of this object, and `clear()`
 * for the method's results on every object.
 *
 * @param receiver The object, or the class for a static method.
 * @param name The method's name. One that is not `@cached` is a `TypeError`.
 *
 * @example
 * ```ts
 * import { cached, cachedOf, createCache, memoryStore } from "oncely";
 *
 * const cache = createCache(memoryStore(), "rates");
 * class Rates {
 *   @cached(cache)
 *   static async of(currency: string) {
 *     return currency.length;
 *   }
 * }
 * await cachedOf(Rates, "of").delete("EUR");
 * ```
 */
export function cachedOf<Name extends PropertyKey, Args extends unknown[]>(
  receiver: Record<Name, (...args: Args) => unknown>,
  name: Name,
): CachedControls<Args>;
/**
 * Returns the means to invalidate a `@cached` method: `delete(...args)` for one result of this object, and `clear()`
 * for the method's results on every object.
 *
 * @param receiver The object, such as `this`, or the class for a static method.
 * @param name The method's name. One that is not `@cached` is a `TypeError`.
 */
export function cachedOf<Receiver extends object, Name extends keyof Receiver>(
  receiver: Receiver,
  name: Name,
): CachedControls<Receiver[Name] extends (...args: infer Args) => unknown ? Args : never>;
export function cachedOf(receiver: object, name: PropertyKey): CachedControls<unknown[]> {
  const remove =
    findRemover(Object(receiver), name) ??
    refuse(name, "name", "find a cached method", "that of a @cached method");
  return {
    delete: (...args) => remove("delete", receiver, args),
    clear: () => remove("clear", receiver, []),
  };
}
