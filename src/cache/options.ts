import { type Codec, codecShape, defaultCodec } from "../codec/codec.ts";
import { type StandardSchema, schemaShape } from "../codec/schema.ts";
import {
  abortSignal,
  type Check,
  callable,
  check,
  flag,
  keyText,
  list,
  readOptions,
  refuse,
} from "../core/checks.ts";
import { anyDuration, type Duration, positiveDuration } from "../core/duration.ts";
import { LimitError } from "../core/errors.ts";
import { type LocalSettings, localOption } from "../local/options.ts";
import type { Signature } from "./signature.ts";
import { ALL, MAX_TAGS, userTag } from "./tags.ts";
import type { CacheEvent, CacheOptions } from "./types.ts";

const MAX_KEYS = 10_000;

type Ttl = number | ((value: unknown, key: string) => Duration);

/** A cache's options, parsed and with their defaults. */
export interface CacheSettings {
  ttl: Ttl;
  local?: LocalSettings;
  staleWhileRevalidate: number;
  staleIfError: number;
  refreshAhead: number;
  jitter: number;
  loadTimeout: number;
  softTimeout: number;
  coolDown: number;
  codec: Codec;
  schema?: StandardSchema<unknown>;
  isTransient?(error: unknown): unknown;
  waitUntil?(work: Promise<void>): unknown;
  onEvent?(event: CacheEvent): unknown;
}

/** One call's options, parsed. */
export interface CallSettings {
  ttl?: Ttl;
  /** With `ALL`. */
  tags?: string[];
  /** For a call of a wrapped function, the one of `tags` that its `clear` deletes. */
  functionTag?: string;
  /** These three are also for such a call. Its caller may change an argument before the function comes to run. */
  functionName?: string;
  signature?: Signature;
  hasKeyChanged?(): boolean;
  /** Caps whatever `ttl` gives. */
  maxTtl?: number;
  signal?: AbortSignal;
  force?: boolean;
  local?: boolean;
  interpolate?: Record<string, unknown>;
  waitUntil?(work: Promise<void>): unknown;
}

type Checks = Record<string, Check<unknown>>;

/** Checks a list of keys or tags, and drops its repeats. */
export function distinctNames(
  value: unknown,
  name: string,
  action: string,
  max: number = MAX_KEYS,
): string[] {
  const given = list(value, name, action);
  if (given.length > max) refuse(given.length, `the number of ${name}`, action, `at most ${max}`, LimitError);
  return [...new Set(Array.from(given, (each) => keyText(each, `each of ${name}`, action)))];
}

const ttl: Check<Ttl> = (value, name, action) =>
  typeof value === "function" ? (value as Ttl) : positiveDuration(value, name, action);
const tags: Check<string[]> = (value, name, action) => [
  ALL,
  ...distinctNames(value, name, action, MAX_TAGS).map(userTag),
];

const interpolate: Check<unknown> = /* @__PURE__ */ check(
  "an object of strings and numbers",
  (value: object) =>
    typeof value === "object" &&
    value &&
    Object.values(value).every((each) => /^(string|number|bigint)$/.test(typeof each)),
);

export const setChecks: Checks = { ttl, tags };
export const getChecks: Checks = { signal: abortSignal, local: flag, interpolate };
export const fetchChecks: Checks = /* @__PURE__ */ Object.assign(
  { force: flag, waitUntil: callable },
  setChecks,
  getChecks,
);
export const wrapChecks: Checks = {
  ttl,
  key: callable,
  tags: (value, name, action) =>
    typeof value === "function" ? value : distinctNames(value, name, action, MAX_TAGS),
};

const NO_OPTIONS: CallSettings = {};

/** Parses one call's options, of which `checks` names those that it takes. Throws if its signal has aborted. */
export function readCall(action: string, options: object | undefined, checks: Checks): CallSettings {
  if (options === undefined) return NO_OPTIONS;
  const call: CallSettings = readOptions<CallSettings, Checks>(action, options, checks);
  call.signal?.throwIfAborted();
  return call;
}

export function readSettings<T>(action: string, options: CacheOptions<T> | undefined): CacheSettings {
  const given = readOptions(action, options, {
    ttl,
    local: localOption({ clone: flag }),
    staleWhileRevalidate: anyDuration,
    staleIfError: anyDuration,
    refreshAhead: anyDuration,
    jitter: check(
      "at least 0 and below 1",
      (value) => typeof value === "number" && value >= 0 && value < 1,
      "number",
    ),
    loadTimeout: positiveDuration,
    softTimeout: anyDuration,
    coolDown: anyDuration,
    codec: codecShape,
    schema: schemaShape,
    isTransient: callable,
    waitUntil: callable,
    onEvent: callable,
  });
  if (given.softTimeout !== undefined && !given.staleIfError) {
    refuse(given.staleIfError, "staleIfError", action, "set, for softTimeout to have a value to serve");
  }
  return {
    ttl: 3_600_000,
    staleWhileRevalidate: 0,
    staleIfError: 0,
    refreshAhead: 0,
    jitter: 0,
    loadTimeout: 30_000,
    softTimeout: Infinity,
    coolDown: 5000,
    codec: defaultCodec,
    ...given,
  };
}
