import { Flight } from "../core/flight.ts";
import type { DisposeReason } from "./types.ts";

export type Keys = readonly unknown[];

export const NO_SLOT = 0;

/** A call of an async function, until it settles. */
export class PendingCall extends Flight<unknown> {
  /** If its entry expired while it was pending, the memo's `invalidations` at that time. */
  invalidationsAtExpiry: number | undefined;
  /** Why its entry was removed meanwhile, for the disposal of the result. */
  reason: DisposeReason = "clear";
}

/** One call and its outcome. Every field is there from the start, so that the hit path meets one layout. */
export class Entry {
  /** What calls are compared by: the arguments, unless `key` or `by` makes something else of them. */
  readonly keys: Keys;
  /** The arguments that count, as users are shown them. */
  readonly args: readonly unknown[];
  /** What a call returns. It is `undefined` during a flight, which keeps such calls off the hit path. */
  value: unknown;
  /** `value`, or what it resolved to. */
  result: unknown;
  /** When it expires, on the clock of `now()`. */
  deadline: number;
  slot: number = NO_SLOT;
  /** A ttl that `preset` or `touch` gave to this entry alone. */
  ttl: number | undefined;
  flight: PendingCall | undefined;
  /** When an async call began, if there is a ttl to measure it against. */
  startedAt: number | undefined;
  /** With `track`, the calls that it has answered. */
  hits = 0;
  /** With `track`, when it was stored. */
  storedAt: number | undefined;

  constructor(keys: Keys, args: readonly unknown[], value?: unknown, deadline: number = Infinity) {
    this.keys = keys;
    this.args = args;
    this.value = value;
    this.result = value;
    this.deadline = deadline;
  }

  /** Whether there is no more to it than its arguments, a value and a deadline. Then it may need no object. */
  get isPlain(): boolean {
    const { value } = this;
    const isBare = this.ttl === undefined && this.storedAt === undefined && this.keys === this.args;
    return isBare && value !== undefined && value === this.result;
  }
}

/** The entry that a plain one's parts stand for. */
export function plainEntry(key: unknown, value?: unknown, deadline?: number): Entry {
  const keys = [key];
  return new Entry(keys, keys, value, deadline);
}
