import { abortSignal, anything, type Check, callable, flag, keyText, readOptions } from "../core/checks.ts";
import { anyDuration, finiteDuration, positiveDuration } from "../core/duration.ts";
import type { LockEvent } from "./types.ts";

/** A lock's options, parsed. Those left out stay out, so that a parent's can apply. */
export interface LockSettings {
  ttl?: number;
  timeout?: number;
  heartbeat?: number;
  maxHold?: number;
  reentrant?: boolean;
  /**
   * For a feature whose `timeout` is only about a busy lock: however short that is, transient faults are retried for
   * the session's `patience`.
   */
  outlastsBlips?: boolean;
  /** Work begins only on a whole term, never on the short one of a direct grant. */
  needsWholeTerm?: boolean;
  onEvent?: (event: LockEvent) => unknown;
}

/** One call's options, parsed. Any others are those of its kind of lock. */
export type LockCall = {
  id?: string;
  ttl?: number;
  timeout?: number;
  signal?: AbortSignal;
  keepAlive?: boolean;
};

/** Whether a lease from `acquire` is renewed. A `ttl` asks for a fixed term, and so does an `id`. */
export function renews({ keepAlive, ttl, id }: LockCall): boolean {
  return keepAlive ?? (ttl === undefined && id === undefined);
}

export const DEFAULTS: Required<Pick<LockSettings, "ttl" | "timeout" | "maxHold">> = {
  ttl: 30_000,
  timeout: 30_000,
  maxHold: Infinity,
};

/** For `readOptions`, in the factory of every kind of lock. */
export const lockChecks: {
  ttl: Check<number>;
  timeout: Check<number>;
  heartbeat: Check<number>;
  maxHold: Check<number>;
  reentrant: Check<boolean>;
  onEvent: typeof callable;
} = {
  ttl: finiteDuration,
  timeout: anyDuration,
  heartbeat: finiteDuration,
  maxHold: positiveDuration,
  reentrant: flag,
  onEvent: callable,
};

export type LockMethod = "run" | "tryRun" | "acquire" | "tryAcquire";

/** Checks the options of one call. `more` names those that its kind of lock adds. */
export function readCall(
  action: string,
  method: LockMethod,
  options: object | undefined,
  more: readonly string[] = [],
): LockCall {
  const checks: Record<string, Check<unknown>> = { id: keyText, ttl: finiteDuration, signal: abortSignal };
  for (const name of more) checks[name] = anything;
  if (method === "acquire" || method === "tryAcquire") checks.keepAlive = flag;
  if (method === "acquire" || method === "run") checks.timeout = anyDuration;
  return readOptions(action, options, checks);
}
