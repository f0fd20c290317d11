/**
 * What sets one kind of lock apart from another. Queueing, leases, fences and every store come with the gate.
 *
 * To add a kind, write a factory that checks its options with `lockChecks` and returns a `GateLock` with a
 * `LockKind`, and export it from mod.ts. read-write.ts is the shortest one to copy.
 */

/** What one call asks of the gate: to hold `weight`, while the weights of all holders come to at most `limit`. */
export interface Demand {
  /** An integer from 1 to `WHOLE`. A weight of `WHOLE` excludes every other holder. */
  weight: number;
  /** An integer up to `WHOLE`. 0 admits nobody and `Infinity` admits all, without asking the store. */
  limit: number;
}

export interface LockKind {
  /** The names of the options that a call takes, beyond those of every lock. */
  callOptions?: readonly string[];
  /** Gets a call's options. Those in `callOptions` are unchecked, so it must check them. */
  demand(call: Readonly<Record<string, unknown>>): Demand;
  /**
   * Whom `holders()`, `waiters()` and `isLocked()` count. Default: all. Only its weight tells of which kind a bidder
   * is, and here that may be `WHOLE`. Renewing and releasing act on any holder of the gate.
   */
  shows?(bidder: { weight: number }): boolean;
}
