/** `cache.wrap`, which is also what `@cached` is made of. */
import { callKey } from "../codec/call-key.ts";
import { classesOf } from "../codec/codec.ts";
import type { Path } from "../codec/print.ts";
import { callable, type Key, keyText, readOptions, show } from "../support/checks.ts";
import { standIn } from "../support/wrapper.ts";
import { type CallSettings, readCall, setChecks, wrapChecks } from "./options.ts";
import { DEFAULT_TAGS, type Tiers } from "./tiers.ts";
import { functionTag } from "./tokens.ts";
import type { WrapOptions, Wrapped } from "./types.ts";

/** The function that a call is of, as its user knows it. */
export interface Callee {
  /** Names the entries that one `clear` deletes. */
  name: string;
  /** The classes that it is known by, of which the name may be a minifier's. */
  shortNames?: readonly string[];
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
  action: string;
  fetchId<Value>(id: string, loader: () => unknown, call: CallSettings): Promise<Value>;
}

export function wrap<Args extends unknown[], Result>(
  { tiers, action, fetchId }: WrappingCache,
  givenName: Key,
  fn: (...args: Args) => unknown,
  options: WrapSettings<Args, Result> | undefined,
): Wrapped<Args, Result> {
  const name = keyText(givenName, "name", action);
  const { ttl, tags }: WrapOptions<Args, Result> = readOptions(action, options, wrapChecks);
  callable(fn, "fn", action);
  const itself: Callee = { name, action: `call ${show(name)}` };
  const calleeOf = options?.[CALLEE_OF] ?? (() => itself);
  const classes = classesOf(tiers.settings.codec);

  function idFor(args: Args, { action, place, remedy }: Callee): string | Promise<string> {
    return callKey(name, args, {
      name: "arguments",
      action,
      isKey: true,
      classes,
      place,
      remedy,
    });
  }

  async function wrapped(...args: Args): Promise<Result> {
    const callee = calleeOf(...args);
    const id = idFor(args, callee);
    const call = readCall(
      action,
      { ttl, tags: typeof tags === "function" ? tags(...args) : tags },
      setChecks,
    );
    call.functionTag = functionTag(callee.name);
    call.tags = [...(call.tags ?? DEFAULT_TAGS), call.functionTag];
    // Waiting for a key that is at hand would hide a cycle.
    return fetchId(typeof id === "string" ? id : await id, () => fn(...args), call);
  }

  return standIn(wrapped, fn, {
    delete: async (...args: Args) =>
      tiers.delete({ kind: "key", name: await idFor(args, calleeOf(...args)) }),
    // `@cached` passes a call here, to say which method is meant.
    clear: async (...args: Args) => tiers.delete({ kind: "tag", name: functionTag(calleeOf(...args).name) }),
  }) as Wrapped<Args, Result>;
}
