import { monotonic, type Stopwatch, stopwatch } from "../../src/core/clock.ts";
import type { KnownClock } from "../../src/store/backend.ts";
import type { ClockBounds } from "../../src/store/store.ts";
import { RecentFlights } from "./recent-flights.ts";

/** How fast two clocks are taken to drift apart at most: the most that NTP slews one. */
const DRIFT = 0.0005;
/** A reading is known only to within its round trip. It is kept for this long, or less if that was above `SLOW_MS`. */
const MAX_AGE_MS = 10_000;
const SLOW_MS = 100;

interface Reading {
  time: number;
  roundTrip: number;
  sinceSent: Stopwatch;
  receivedAt: number;
}

export interface ServerClock extends KnownClock {
  /** Answers at once unless it has to ask the server. */
  read(): ClockBounds | Promise<ClockBounds>;
}

/**
 * Bounds a server's clock from one reading and the time since, so that most calls need no request.
 * `read` gives a time that the clock had reached during the call, and was at most `resolution` past.
 */
export function serverClock(read: () => Promise<number>, resolution: number): ServerClock {
  let last: Reading | undefined;
  const flights = new RecentFlights<"read", Reading>();

  const take = async (): Promise<Reading> => {
    const sinceSent = stopwatch();
    const time = await read();
    return { time, roundTrip: sinceSent(), sinceSent, receivedAt: monotonic() };
  };

  /** A reading that was held up on its way is not used even once, as a step would stamp its record too late by it. */
  const wasHeldUp = (roundTrip: number): boolean => roundTrip > SLOW_MS + 2 * (last?.roundTrip ?? SLOW_MS);

  const takeGood = async (): Promise<Reading> => {
    const first = await take();
    const second = wasHeldUp(first.roundTrip) ? await take() : first;
    last = second.roundTrip < 2 * first.roundTrip ? second : first;
    return last;
  };

  const boundsOf = (time: number, age: number, sinceSent: number): ClockBounds => ({
    earliest: time + age * (1 - DRIFT),
    latest: time + resolution + sinceSent * (1 + DRIFT),
  });

  /** The bounds widen with the round trip, with drift, and with any time this machine was suspended. */
  const recent = (): ClockBounds | undefined => {
    if (!last) return undefined;
    const age = monotonic() - last.receivedAt;
    const sinceSent = last.sinceSent();
    const uncertainty = Math.max(SLOW_MS, sinceSent - age);
    const isUsable = age < MAX_AGE_MS * (SLOW_MS / uncertainty) ** 2;
    return isUsable ? boundsOf(last.time, age, sinceSent) : undefined;
  };

  const readAnew = async (): Promise<ClockBounds> => {
    const { time, sinceSent, receivedAt } = await flights.share("read", takeGood);
    return boundsOf(time, monotonic() - receivedAt, sinceSent());
  };

  return {
    read: () => recent() ?? readAnew(),
    recent,
    rough: () => last && boundsOf(last.time, monotonic() - last.receivedAt, last.sinceSent()),
    note(time, sinceSent) {
      const roundTrip = sinceSent();
      const known = recent();
      // A reading that disagrees shows that the server's clock has been set, or that it is another server's.
      const isKnownBetter =
        known &&
        known.latest - known.earliest < roundTrip &&
        time <= known.latest &&
        known.earliest <= time + roundTrip;
      if (!isKnownBetter && !wasHeldUp(roundTrip))
        last = { time, roundTrip, sinceSent, receivedAt: monotonic() };
    },
  };
}
