/** `cache.wrap`, which is also what `@cached` is made of. */
import { callKey } from "../codec/call-key.ts";
import { classesOf } from "../codec/codec.ts";
import { type Path, placeIn } from "../codec/print.ts";
import { callable, type Key, keyText, readOptions, refuse, show, textOfKey } from "../core/checks.ts";
import { isThenable } from "../core/waiting.ts";
import { standIn } from "../core/wrapper.ts";
import { inspect } from "./inspect.ts";
import { codeOf, type Identity, identify, namesOn } from "./namesakes.ts";
import { type CallSettings, readCall, setChecks, wrapChecks } from "./options.ts";
import { type PrintedCall, printCall } from "./printed-call.ts";
import { DEFAULT_TAGS, functionTag } from "./tags.ts";
import type { Tiers } from "./tiers.ts";
import type { WrapOptions, Wrapped } from "./types.ts";
import type { Writes } from "./writes.ts";

/** The function that a call is of, as its user knows it. */
export interface Callee {
  /** Names the entries that one `clear` deletes. */
  name: string;
  /** Its own, and those of the classes that it is known by. */
  identities: readonly Identity[];
  /** These three are for errors, as in `PrintOptions`. */
  action: string;
  place?(path: Path): string;
  remedy?: string;
}

/**
 * An option for `@cached` alone, whose methods all go under one name. It gives the callee of each call. The
 * decorator and the cache may come from two copies of oncely.
 */
export const CALLEE_OF: unique symbol = /* @__PURE__ */ Symbol.for("oncely.callee of");

export interface WrapSettings<Args extends unknown[], Result> extends WrapOptions<Args, Result> {
  [CALLEE_OF]?(...args: Args): Callee;
}

/** What a wrapped function needs of its cache. */
export interface WrappingCache {
  tiers: Tiers;
  writes: Writes;
  action: string;
  fetchId<Value>(id: string, loader: () => unknown, call: CallSettings): Promise<Value>;
}

/** Checks what the `key` option has returned. As a key, 7 is "7". */
export function readKey(given: unknown, action: string): unknown {
  if (given === undefined) refuse(given, "what key returns", action, "a key, or plain data");
  if (isThenable(given)) refuse(given, "what key returns", action, "no promise, so key cannot be async");
  return textOfKey(given) ?? given;
}

const placeInKey = ([, ...steps]: Path): string => placeIn("key()", steps);

export function wrap<Args extends unknown[], Result>(
  { tiers, writes, action, fetchId }: WrappingCache,
  givenName: Key,
  fn: (...args: Args) => unknown,
  options: WrapSettings<Args, Result> | undefined,
): Wrapped<Args, Result> {
  const name = keyText(givenName, "name", action);
  const { ttl, tags, key }: WrapOptions<Args, Result> = readOptions(action, options, wrapChecks);
  callable(fn, "fn", action);
  const itself: Callee = {
    name,
    identities: [identify(tiers.prefix + name, codeOf(fn, options?.key), namesOn(tiers.session.store))],
    action: `call ${show(name)}`,
    place: key && placeInKey,
  };
  const fixed = readCall(action, { ttl, tags: typeof tags === "function" ? undefined : tags }, setChecks);
  const calleeOf = options?.[CALLEE_OF] ?? (() => itself);
  const classes = classesOf(tiers.settings.codec);

  function printed(args: Args, { identities, action, place, remedy }: Callee): PrintedCall {
    const parts = key ? [readKey(key(...args), action)] : args;
    return printCall(parts, identities, { name: "arguments", action, classes, place, remedy });
  }

  async function wrapped(...args: Args): Promise<Result> {
    const callee = calleeOf(...args);
    const { text, signature } = printed(args, callee);
    const id = callKey(name, text, callee.action);
    const own = typeof tags === "function" ? readCall(action, { tags: tags(...args) }, setChecks) : fixed;
    const tag = functionTag(callee.name);
    const call: CallSettings = {
      ttl: fixed.ttl,
      tags: [...(own.tags ?? DEFAULT_TAGS), tag],
      functionTag: tag,
      functionName: callee.name,
      signature,
      hasKeyChanged() {
        const now = printed(args, callee);
        return now.text !== text || now.signature.order !== signature.order;
      },
    };
    // Await the id only if it is a promise: a cycle is detected only while the loader is on the stack.
    return fetchId(typeof id === "string" ? id : await id, () => fn(...args), call);
  }

  async function idOfCall(args: Args): Promise<string> {
    const callee = calleeOf(...args);
    return callKey(name, printed(args, callee).text, callee.action);
  }

  return standIn(wrapped, fn, {
    delete: async (...args: Args) => void (await writes.delete(await idOfCall(args))),
    inspect: async (...args: Args) => inspect(tiers, await idOfCall(args)),
    // `@cached` passes a call here, to say which method is meant.
    clear: async (...args: Args) => writes.deleteTags([functionTag(calleeOf(...args).name)]),
  }) as Wrapped<Args, Result>;
}
