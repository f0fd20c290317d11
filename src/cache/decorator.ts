import { anything, keyText, readOptions, refuse, show } from "../support/checks.ts";
import { wrapChecks } from "./options.ts";
import type { Cache, WrapOptions } from "./types.ts";

type Method = (...args: never[]) => PromiseLike<unknown>;
type Delete = (receiver: object, args: unknown[]) => Promise<void>;

/** One call of a method, as the single argument of a wrapped function. */
interface Invocation {
  receiver: object;
  args: unknown[];
  cacheKey(): unknown;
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
   * symbol for a name, or has another decorator above this one.
   */
  name?: string;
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

const deletes = /* @__PURE__ */ new WeakMap<object, Delete>();

/** The name of the class that declares `method`, which tells an override from the method that it calls. */
function declarer(receiver: object, name: string, method: unknown): string | undefined {
  for (let owner = receiver; owner; owner = Object.getPrototypeOf(owner)) {
    if (Object.getOwnPropertyDescriptor(owner, name)?.value !== method) continue;
    return (typeof owner === "function" ? owner : owner.constructor).name;
  }
  return undefined;
}

/** The receiver of a static method is a class, which stands in a key as its name and any `cacheKey` that it has. */
function keyable(receiver: object): object {
  if (typeof receiver !== "function" || !receiver.name) return receiver;
  const { cacheKey } = receiver as { cacheKey?: unknown };
  const key = typeof cacheKey === "function" ? cacheKey.call(receiver) : cacheKey;
  return { class: receiver.name, ...(key !== undefined && { key }) };
}

/**
 * Shares the results of an async method through a cache. The key is made of the class, the method, the
 * receiver's `cacheKey` and the arguments. A receiver without a `cacheKey` is refused.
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
export function cached<T>(cache: Cache<T>, options?: CachedOptions): CachedDecorator {
  const action = "cache a method";
  if (typeof cache?.wrap !== "function") refuse(cache, "cache", action, "a cache from createCache");
  const { name, ttl, tags } = readOptions(action, options, {
    ...wrapChecks,
    name: keyText,
    tags: anything,
  }) as CachedOptions;

  const decorate = (method: Method, member: unknown): Method => {
    const call = ({ receiver, args }: Invocation): PromiseLike<never> =>
      Reflect.apply(method, receiver, args);
    const shared = cache.wrap("@", call, {
      ttl,
      tags: typeof tags === "function" ? ({ args }) => Reflect.apply(tags, undefined, args) : tags,
    });
    const invocation = (receiver: object, args: unknown[]): Invocation => {
      const owner = !name && typeof member === "string" && declarer(receiver, member, replacement);
      if (!name && !owner) {
        refuse(name, "name", `cache the method ${show(member)}`, "given, as its class cannot be told");
      }
      return {
        receiver,
        args,
        cacheKey: () => ({ method: name ?? [owner, member], this: keyable(receiver), args }),
      };
    };
    async function replacement(this: object, ...args: unknown[]): Promise<unknown> {
      return shared(invocation(this, args));
    }
    deletes.set(replacement, async (receiver, args) => shared.delete(invocation(receiver, args)));
    return replacement;
  };

  return ((target: Method, context: { kind: string; name: unknown }, descriptor?: PropertyDescriptor) => {
    const isStandard = typeof context === "object";
    const method = isStandard ? context.kind === "method" && target : descriptor?.value;
    const member = isStandard ? context.name : context;
    if (typeof method !== "function") refuse(member, "the decorated member", action, "a method");
    return isStandard ? decorate(method, member) : { ...descriptor, value: decorate(method, member) };
  }) as CachedDecorator;
}

/**
 * The `delete` of one object's `@cached` method.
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
export function cachedOf<Receiver extends object, Name extends keyof Receiver>(
  receiver: Receiver,
  name: Name,
): {
  delete(...args: Receiver[Name] extends (...args: infer Args) => unknown ? Args : never): Promise<void>;
} {
  const remove =
    deletes.get(receiver?.[name] as object) ??
    refuse(name, "name", "find a cached method", "that of a @cached method");
  return { delete: (...args) => remove(receiver, args) };
}
