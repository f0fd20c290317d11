import { abortSignal, anything, type Check, callable, flag, keyText } from "../support/checks.ts";
import { lifetime, span, term } from "../support/duration.ts";
import type { LockEvent } from "./types.ts";

/** A lock's options, parsed. Those left out stay out, so that a parent's can show through. */
export interface Settings {
  ttl?: number;
  timeout?: number;
  heartbeat?: number;
  maxHold?: number;
  reentrant?: boolean;
  onEvent?: (event: LockEvent) => unknown;
}

/** One call's options, parsed. */
export interface Call {
  id?: string;
  ttl?: number;
  timeout?: number;
  signal?: AbortSignal;
  keepAlive?: boolean;
  weight?: unknown;
  limit?: unknown;
}

export const DEFAULTS = {
  ttl: 30_000,
  timeout: 30_000,
  heartbeat: 3000,
  maxHold: Infinity as number,
} as const;

export const lockChecks: {
  [Name in keyof Settings]-?: Name extends "onEvent" ? typeof callable : Check<NonNullable<Settings[Name]>>;
} = { ttl: term, timeout: span, heartbeat: term, maxHold: lifetime, reentrant: flag, onEvent: callable };

export const mutexChecks: typeof lockChecks & { parent: typeof anything } = /* @__PURE__ */ Object.assign(
  { parent: anything },
  lockChecks,
);

export type Method = "run" | "tryRun" | "acquire" | "tryAcquire";
export type CallChecks = Record<Method, Record<string, Check<unknown>>>;

function callChecks(more: Record<string, Check<unknown>>): CallChecks {
  const tryRun = { id: keyText, ttl: term, signal: abortSignal, ...more };
  const tryAcquire = { ...tryRun, keepAlive: flag };
  return { tryRun, tryAcquire, run: { ...tryRun, timeout: span }, acquire: { ...tryAcquire, timeout: span } };
}

export const plainCalls: CallChecks = /* @__PURE__ */ callChecks({});
export const weightedCalls: CallChecks = /* @__PURE__ */ callChecks({ weight: anything, limit: anything });
