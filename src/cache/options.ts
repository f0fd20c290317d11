import { type Codec, defaultCodec } from "../codec/codec.ts";
import {
  abortSignal,
  type Check,
  callable,
  check,
  count,
  flag,
  keyText,
  list,
  readOptions,
  refuse,
} from "../support/checks.ts";
import { type Duration, lifetime, span, term } from "../support/duration.ts";
import { LimitError } from "../support/errors.ts";
import { ALL } from "./tokens.ts";
import type { CacheEvent, StandardSchema } from "./types.ts";

const MAX_TAGS = 256;
const MAX_KEYS = 10_000;

type Ttl = number | ((value: unknown, key: string) => Duration);

export interface LocalSettings {
  max: number;
  ttl: number;
  clone?: boolean;
}

/** A cache's options, parsed and with their defaults. */
export interface Settings {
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
  waitUntil?(work: Promise<void>): unknown;
  onEvent?(event: CacheEvent): unknown;
}

/** One call's options, parsed. */
export interface Call {
  ttl?: Ttl;
  /** With `ALL`. */
  tags?: string[];
  signal?: AbortSignal;
  force?: boolean;
  local?: boolean;
  interpolate?: Record<string, unknown>;
  waitUntil?(work: Promise<void>): unknown;
}

type Checks = Record<string, Check<unknown>>;

/** Checks a list of keys or tags, and drops its repeats. */
export function names(value: unknown, name: string, action: string, most: number = MAX_KEYS): string[] {
  const { length } = list(value, name, action);
  if (length > most) refuse(length, `the number of ${name}`, action, `at most ${most}`, LimitError);
  return [...new Set(Array.from(value as unknown[], (each) => keyText(each, `each of ${name}`, action)))];
}

const ttl: Check<Ttl> = (value, name, action) =>
  typeof value === "function" ? (value as Ttl) : lifetime(value, name, action);
const tags: Check<string[]> = (value, name, action) => [ALL, ...names(value, name, action, MAX_TAGS)];

/** Checks the `local` option, which takes `more` besides its size and its ttl. */
export function localTier(more?: Checks): Check<LocalSettings | undefined> {
  return (value, name, action) =>
    value === false
      ? undefined
      : {
          max: 1000,
          ttl: 1000,
          ...readOptions(`${action} (${name})`, value === true ? {} : (value as object), {
            max: count,
            ttl: term,
            ...more,
          }),
        };
}

export const codec: Check<Codec> = /* @__PURE__ */ check(
  "an object with encode and decode",
  (value?: Codec) => typeof value?.encode === "function" && typeof value.decode === "function",
);

/** Encodes with a codec that may be a user's. */
export function encode({ codec }: { codec: Codec }, value: unknown): string {
  const text = codec.encode(value);
  return typeof text === "string"
    ? text
    : refuse(typeof text, "the type that the codec gives", "encode", '"string"');
}

const interpolate: Check<unknown> = /* @__PURE__ */ check(
  "an object of strings and numbers",
  (value: object) =>
    typeof value === "object" &&
    value &&
    Object.values(value).every((each) => /^(string|number)$/.test(typeof each)),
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
  tags: (value, name, action) => (typeof value === "function" ? value : names(value, name, action, MAX_TAGS)),
};

export function readSettings(action: string, options: object | undefined): Settings {
  const given = readOptions(action, options, {
    ttl,
    local: localTier({ clone: flag }),
    staleWhileRevalidate: span,
    staleIfError: span,
    refreshAhead: span,
    jitter: check(
      "at least 0 and below 1",
      (value) => typeof value === "number" && value >= 0 && value < 1,
      "number",
    ),
    loadTimeout: term,
    softTimeout: span,
    coolDown: span,
    codec,
    schema: check("a Standard Schema", (value?: StandardSchema<unknown>) => value?.["~standard"]?.validate),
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
  } as Settings;
}
