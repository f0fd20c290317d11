/**
 * Subscriptions on one of Bun's own clients.
 *
 * Bun keeps a process alive for as long as it has a subscription, and has no `unref` for it. A waiter wants that, but
 * with a subscriber in the background, a script that has ended would never exit. Nothing tells such a script from a
 * server that is idle. So a connection that has only such subscribers gives up once the client's stores have been quiet
 * for a while. They hear of it as of any lost connection, and listen again when they are next used. That time grows
 * with the client's age, so a server seldom pays for this.
 */
import { type Stopwatch, stopwatch } from "../../src/core/clock.ts";
import type { PubSub } from "./subscriptions.ts";

/** What a client's stores have asked of it. */
export interface Activity {
  requests: number;
  /** From when the first connection opened. */
  age?: Stopwatch;
}

const MIN_QUIET_MS = 1000;
const QUIET_PER_AGE = 0.1;

export function endingWhenQuiet(pubSub: PubSub, activity: Activity): PubSub {
  activity.age ??= stopwatch();
  const { age } = activity;
  let [requests, lastRequestAt] = [activity.requests, age()];
  const isSound = (isAwaited: boolean): boolean => {
    if (activity.requests !== requests) [requests, lastRequestAt] = [activity.requests, age()];
    const isQuiet = age() - lastRequestAt > Math.max(MIN_QUIET_MS, lastRequestAt * QUIET_PER_AGE);
    return pubSub.isSound(isAwaited) && (isAwaited || !isQuiet);
  };
  return { ...pubSub, isSound };
}
