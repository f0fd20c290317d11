// How each contender memoizes each shape, in the fastest way that its own documentation offers.
import fastMemoize from "fast-memoize";
import lodashMemoize from "lodash.memoize";
import { LRUCache } from "lru-cache";
import sindreMemoize from "memoize";
import memoizee from "memoizee";
import { memoize as microMemoize } from "micro-memoize";
import { nanomemoize } from "nano-memoize";
import { weakMapMemoize } from "reselect";
import { memoize } from "../../src/memo/mod.ts";

export type Fn = (...args: unknown[]) => unknown;

export interface Needs {
  arity: number;
  byValue?: boolean;
  isAsync?: boolean;
  /** For more keys than oncely keeps by default. */
  keepsAll?: boolean;
  max?: number;
  ttl?: number;
  ttlResolution?: number;
}

/** Returns nothing for a shape that the contender has no way to serve. */
export type Contender = (fn: Fn, needs: Needs) => Fn | undefined;

const jsonKey = (...args: unknown[]): string => JSON.stringify(args);
const keyFor = ({ arity, byValue }: Needs): Fn | undefined =>
  arity > 1 ? jsonKey : byValue ? (value) => JSON.stringify(value) : undefined;

interface Cache {
  get(key: unknown): unknown;
  set(key: unknown, value: unknown): unknown;
}

function through(cache: Cache, fn: Fn): Fn {
  return (key) => {
    let value = cache.get(key);
    if (value === undefined) {
      value = fn(key);
      cache.set(key, value);
    }
    return value;
  };
}

function throughByJson(cache: Cache, fn: Fn): Fn {
  return (...args) => {
    const key = JSON.stringify(args);
    let value = cache.get(key);
    if (value === undefined) {
      value = fn(...args);
      cache.set(key, value);
    }
    return value;
  };
}

export const contenders: Record<string, Contender> = {
  oncely: (fn, { byValue, keepsAll, max, ttl, ttlResolution }) =>
    memoize(fn, { by: byValue ? "value" : undefined, max: keepsAll ? Infinity : max, ttl, ttlResolution }),
  "micro-memoize": (fn, { arity, byValue, isAsync, max, ttl }) =>
    ttl
      ? undefined
      : microMemoize(fn, {
          maxSize: arity === 0 ? 1 : (max ?? Number.MAX_SAFE_INTEGER),
          async: isAsync,
          ...(byValue && { isKeyItemEqual: "deep" }),
        }),
  memoizee: (fn, { byValue, isAsync, max, ttl }) =>
    ttl
      ? undefined
      : memoizee(fn, {
          max,
          promise: isAsync,
          ...(byValue && { normalizer: (args: unknown[]) => JSON.stringify(args[0]) }),
        }),
  memoize: (fn, needs) => {
    const key = keyFor(needs);
    return needs.max ? undefined : sindreMemoize(fn, key && { cacheKey: (args) => key(...args) });
  },
  "fast-memoize": (fn, { max }) => (max ? undefined : fastMemoize(fn)),
  "nano-memoize": (fn, { byValue, max }) => (max || byValue ? undefined : nanomemoize(fn)),
  "lodash.memoize": (fn, needs) => (needs.max ? undefined : lodashMemoize(fn, keyFor(needs))),
  reselect: (fn, { byValue, max }) => (byValue || max ? undefined : weakMapMemoize(fn)),
  "lru-cache": (fn, { arity, max, ttl, ttlResolution = 0 }) =>
    max ? (arity > 1 ? throughByJson : through)(new LRUCache({ max, ttl, ttlResolution }), fn) : undefined,
  Map: (fn, { arity, byValue, max }) => (arity > 1 || byValue || max ? undefined : through(new Map(), fn)),
};
