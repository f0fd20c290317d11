import type { ClockBounds } from "../../src/store/store.ts";
import { monotonic, type Stopwatch, stopwatch } from "../../src/support/clock.ts";
import { Flights } from "../../src/support/flights.ts";

/** How fast two clocks are taken to drift apart at most: the most that NTP slews one. */
const DRIFT = 0.0005;
/** A reading is kept for this long, or for a few of its own round trips if that was above `SLOW`. */
const MAX_AGE = 10_000;
const SLOW = 100;
/** A request that never ends must not hold up those that come after the server is back. */
const LONGEST_SHARED = 1000;

interface Reading {
  time: number;
  roundTrip: number;
  sinceSent: Stopwatch;
  receivedAt: number;
}

export interface ServerClock {
  /** Asks the server only if it has to. */
  read(): Promise<ClockBounds>;
  /** Nothing if the server would have to be asked. */
  peek(): ClockBounds | undefined;
}

/**
 * Bounds a server's clock from one reading and the time since, so that most calls need no request.
 * `read` gives a time that the clock had reached during the call, and was at most `resolution` past.
 */
export function serverClock(read: () => Promise<number>, resolution: number): ServerClock {
  let last: Reading | undefined;
  const flights = new Flights<"read", Reading, { sinceSent: Stopwatch }>();

  const ask = (): Promise<Reading> => {
    const earlier = flights.find("read");
    if (earlier && earlier.details.sinceSent() < LONGEST_SHARED) return earlier.flight.join(ask);
    const sinceSent = stopwatch();
    const take = async (): Promise<Reading> => {
      const time = await read();
      last = { time, roundTrip: sinceSent(), sinceSent, receivedAt: monotonic() };
      return last;
    };
    return flights.start("read", take, { sinceSent }).flight.promise;
  };

  const boundsOf = (time: number, age: number, sinceSent: number): ClockBounds => ({
    earliest: time + age * (1 - DRIFT),
    latest: time + resolution + sinceSent * (1 + DRIFT),
  });

  /** The bounds widen with the round trip, with drift, and with any time this machine was suspended. */
  const peek = (): ClockBounds | undefined => {
    if (!last) return undefined;
    const age = monotonic() - last.receivedAt;
    const sinceSent = last.sinceSent();
    const isUsable = age < MAX_AGE && (sinceSent - age < SLOW || sinceSent < last.roundTrip * 5);
    return isUsable ? boundsOf(last.time, age, sinceSent) : undefined;
  };

  const readAnew = async (): Promise<ClockBounds> => {
    const { time, sinceSent, receivedAt } = await ask();
    return boundsOf(time, monotonic() - receivedAt, sinceSent());
  };

  return { peek, read: async () => peek() ?? readAnew() };
}
