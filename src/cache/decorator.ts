import { callable, keyText, readOptions, refuse } from "../support/checks.ts";
import { standInForMember } from "../support/wrapper.ts";
import { type CachedMethod, type Invocation, invocationOf } from "./method-key.ts";
import { findRemover, recordPlace, recordRemover } from "./method-registry.ts";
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
   * Stands in the key for the declaring class and the method. A method needs one if it is private, has a
   * symbol for a name, or has another library's standard decorator above this one.
   */
  name?: string;
  /** Stands in the key for the receiver and the arguments. It may give a key, or any plain data. */
  key?(this: Unchecked, ...args: Unchecked[]): unknown;
}

/**
 * What `cached` returns: a decorator of async methods, under standard and `experimentalDecorators` compilation.
 *
 * @example
 * ```ts
 * import { type CachedDecorator, cached, createCache, memoryStore } from "oncely";
 *
 * const hourly: CachedDecorator = cached(createCache(memoryStore(), "reports"), { ttl: "1h" });
 * ```
 */
export interface CachedDecorator {
  <M extends Method>(method: M, context: { kind: "method" }): M;
  <M extends Method>(target: object, name: string | symbol, descriptor: TypedPropertyDescriptor<M>): void;
}

const ACTION = "cache a method";

function checkCache(cache: Cache, name: string, action: string): Cache {
  return typeof cache?.wrap === "function" ? cache : refuse(cache, name, action, "a cache from createCache");
}

/** Gives the function that takes the place of `method`. */
function replace(
  method: Method,
  where: Pick<CachedMethod, "member" | "owner">,
  cacheFor: (invocation: Invocation) => Cache,
  { name, key, ttl, tags }: CachedOptions,
): Method {
  const described: CachedMethod = { ...where, replacement, name, key };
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

  recordRemover(replacement, async (how, receiver, args) => {
    const invocation = invocationOf(described, receiver, args);
    return sharedFor(invocation)[how](invocation);
  });
  return standInForMember(replacement, method);
}

/**
 * Shares the results of an async method through a cache. The key is made of the class, the method, the
 * receiver's `cacheKey` and the arguments. A receiver without a `cacheKey` needs the `key` option. For a cache
 * that is injected, give a function that finds it on the receiver.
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
 * console.log(await new Report().total("EUR"));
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
  const checks = { ...wrapChecks, name: keyText, key: callable };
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
      return { ...descriptor, value: replacement };
    }
    // A standard decorator is not shown its class, so the place is found when an object is made.
    context.addInitializer?.(function (this: unknown) {
      recordPlace(typeof this === "function" ? this : Object.getPrototypeOf(this), member, replacement);
    });
    return replacement;
  };
}

/** What `cachedOf` gives for a method. */
interface CachedControls<Args extends unknown[]> {
  delete(...args: Args): Promise<void>;
  clear(): Promise<void>;
}

/**
 * The controls of one object's `@cached` method. `clear` deletes its results for every object.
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
