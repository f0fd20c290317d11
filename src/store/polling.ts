import { now } from "../support/clock.ts";

export const SHORTEST_POLL = 10;
/** A waiter that sees no progress polls about 15 times in its first 2.5 s. */
const SHARE_OF_EXPECTED_WAIT = 0.4;

/**
 * Paces a waiter that no notification will wake. Given how many stand ahead of it, the returned function
 * gives the time to its next poll: a share of how long they should take, at the pace last seen.
 */
export function pollPacer(): (ahead: number) => number {
  let lastAhead: number | undefined;
  let movedAt = now();
  let pace = 0;
  return (ahead) => {
    const since = now() - movedAt;
    if (lastAhead !== undefined && ahead < lastAhead) {
      pace = since / (lastAhead - ahead);
      movedAt += since;
    } else pace = Math.max(pace, since);
    lastAhead = ahead;
    return Math.max(SHORTEST_POLL, pace * SHARE_OF_EXPECTED_WAIT) * (ahead + 1);
  };
}
