import type { Flight } from "../support/flight.ts";
import type { DisposeReason } from "./types.ts";

/** A call that has not settled. */
export interface Pending {
  readonly flight: Flight<unknown>;
  /** Why its entry was removed, for the disposal of a value that comes afterwards. */
  removedBy?: DisposeReason;
}

/** What `track` records. */
export interface Usage {
  hits: number;
  storedAt: number | undefined;
}

/** One call and its outcome. */
export interface Entry {
  /** What calls are compared by: the arguments, unless `key` or `by` makes something else of them. */
  readonly keys: readonly unknown[];
  /** The arguments that count, as users are shown them. */
  readonly args: readonly unknown[];
  /** What a call returns. It is `undefined` while the call is pending, which keeps it off the hit path. */
  value: unknown;
  /** `value`, or what it resolved to. */
  result: unknown;
  /** When it expires, on the clock of `now()`. */
  deadline: number;
  /** A ttl that `preset` or `touch` gave to this entry alone. */
  ttl: number | undefined;
  pending: Pending | undefined;
  usage: Usage | undefined;
  /** Its slot, or `NO_SLOT`. */
  slot: number;
}

export const NO_SLOT = 0;

/** Every entry is made here with every field, so that the code which reads them meets one layout. */
export function createEntry(keys: readonly unknown[], args: readonly unknown[]): Entry {
  return {
    keys,
    args,
    value: undefined,
    result: undefined,
    deadline: Infinity,
    ttl: undefined,
    pending: undefined,
    usage: undefined,
    slot: NO_SLOT,
  };
}

/** Whether an entry can be made again from one key, its value, its result and its deadline. */
export function isPlain({ keys, args, ttl, pending, usage }: Entry): boolean {
  const keyIsArgument = keys.length === 1 && args.length === 1 && Object.is(keys[0], args[0]);
  return keyIsArgument && ttl === undefined && !pending && !usage;
}

/** Compares as a Map does: `NaN` is `NaN`, and 0 is -0. */
export function sameKey(a: unknown, b: unknown): boolean {
  return a === b || Object.is(a, b);
}

export function sameKeys(a: readonly unknown[], b: readonly unknown[]): boolean {
  if (a.length !== b.length) return false;
  for (let at = 0; at < a.length; at++) if (!sameKey(a[at], b[at])) return false;
  return true;
}
