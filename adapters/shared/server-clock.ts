import type { ClockBounds } from "../../src/store/store.ts";
import { now, stopwatch } from "../../src/support/clock.ts";
import { Flight } from "../../src/support/flight.ts";

/** How fast two clocks are taken to drift apart at most: the most that NTP slews one. */
const DRIFT = 0.0005;
/** A reading is kept for this long, or for a few of its own round trips if that was above `SLOW`. */
const MAX_AGE = 10_000;
const SLOW = 100;

interface Reading {
  time: number;
  roundTrip: number;
  sinceSent: () => number;
  receivedAt: number;
}

/**
 * Bounds a server's clock from one reading and the time since, so that most calls need no request.
 * `read` gives a time that the clock had reached during the call, and was at most `resolution` past.
 */
export function serverClock(read: () => Promise<number>, resolution: number): () => Promise<ClockBounds> {
  let last: Reading | undefined;
  let asking: { flight: Flight<Reading>; age: () => number } | undefined;

  const ask = (): Promise<Reading> => {
    // A request that never ends must not hold up those that come after the server is back.
    if (asking && asking.age() < 1000 && !asking.flight.hasVanished) return asking.flight.join(ask);
    const sinceSent = stopwatch();
    const reading = read().then((time) => {
      last = { time, roundTrip: sinceSent(), sinceSent, receivedAt: now() };
      return last;
    });
    asking = { flight: new Flight(reading), age: sinceSent };
    const done = (): void => {
      if (asking?.age === sinceSent) asking = undefined;
    };
    reading.then(done, done);
    return reading;
  };

  /** The bounds widen with the round trip, with drift, and with any time this machine was suspended. */
  const isUsable = ({ roundTrip, sinceSent, receivedAt }: Reading): boolean => {
    const age = now() - receivedAt;
    return age < MAX_AGE && (sinceSent() - age < SLOW || sinceSent() < roundTrip * 5);
  };

  return async () => {
    const { time, sinceSent, receivedAt } = last && isUsable(last) ? last : await ask();
    return {
      earliest: time + (now() - receivedAt) * (1 - DRIFT),
      latest: time + resolution + sinceSent() * (1 + DRIFT),
    };
  };
}
