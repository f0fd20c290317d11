/** What `holders()` and `waiters()` show of a gate's list. */
import { ownerIn } from "../core/owner.ts";
import { type Listed, WHOLE } from "./gate/requests.ts";

/**
 * One holder of a lock, as `holders()` reports it.
 *
 * @example
 * ```ts
 * import { createLock, type Holder, memoryStore } from "oncely";
 *
 * const lock = createLock(memoryStore(), "page:7");
 * await lock.acquire({ id: "alice" });
 * const holders: Holder[] = await lock.holders();
 * console.log(holders[0]?.id); // alice
 * ```
 */
export interface Holder {
  /** The holder's name: the `id` that it acquired with, or a unique one. Pass it to `renew` or `release`. */
  id: string;
  /** The fence of its lease: a number that rises with each grant of the lock, so a later holder has a higher one. */
  fence: number;
  /** How much of a semaphore's limit it takes. 1 for other locks. */
  weight: number;
  /** The milliseconds that its lease has left, at least, unless it is renewed. */
  expiresIn: number;
  /** The `owner` of its process's store: by default the host and the pid. Absent if that has none. */
  owner?: string;
  /** When it got the lock, in Unix milliseconds by the store's clock. */
  since: number;
}

/**
 * One caller that waits for a lock, as `waiters()` reports it.
 *
 * @example
 * ```ts
 * import { createLock, memoryStore, type Waiter } from "oncely";
 *
 * const lock = createLock(memoryStore({ owner: "web-3" }), "page:7");
 * const lease = await lock.acquire();
 * const waiting = lock.run(() => console.log("next"));
 * const waiters: Waiter[] = await lock.waiters();
 * console.log(waiters[0]?.owner); // web-3
 * await lease.release();
 * await waiting;
 * ```
 */
export interface Waiter {
  /** The `id` that its lease will have. */
  id: string;
  /** How much of a semaphore's limit it asks for. 1 for other locks. */
  weight: number;
  /** The `owner` of its process's store: by default the host and the pid. Absent if that has none. */
  owner?: string;
  /**
   * When it joined the queue, in Unix milliseconds by the store's clock. Absent once its turn has come and it has yet
   * to claim that.
   */
  since?: number;
}

export function shownWeight({ weight }: Listed): number {
  return weight === WHOLE ? 1 : weight;
}

/** A fence is the time of its grant, in microseconds. */
export function asHolder(listed: Listed): Holder {
  const { token, id, fence, expiresIn } = listed;
  return {
    id,
    fence,
    weight: shownWeight(listed),
    expiresIn,
    ...ownerIn(token),
    since: Math.floor(fence / 1000),
  };
}

export function asWaiter(listed: Listed): Waiter {
  const { token, id, since } = listed;
  return { id, weight: shownWeight(listed), ...ownerIn(token), ...(since && { since }) };
}
