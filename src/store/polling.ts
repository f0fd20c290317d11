import { now } from "../core/clock.ts";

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

const SHORTEST_METERED_POLL = 50;
const METERED_BURST = 8;
const METERED_INTERVAL = 3000;

/** `pollPacer`, for a waiter whose requests are counted: beyond its first few, it gets one poll every 3 s. */
export function meteredPollPacer(): (ahead: number) => number {
  const pace = pollPacer();
  const startedAt = now();
  let polls = 0;
  return (ahead) => {
    const untilAllowed = startedAt + (++polls - METERED_BURST) * METERED_INTERVAL - now();
    return Math.max(SHORTEST_METERED_POLL, Math.min(pace(ahead), METERED_INTERVAL), untilAllowed);
  };
}
