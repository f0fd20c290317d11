import { type Stopwatch, stopwatch } from "../../src/support/clock.ts";
import type { Flight } from "../../src/support/flight.ts";
import { Flights } from "../../src/support/flights.ts";

/** A request that never ends must not hold up those that come after the server is back. */
const LONGEST_SHARED = 1000;

/** Requests whose answer serves every caller, and which are shared only while they are new. */
export class RecentFlights<Key, Result> {
  readonly #flights = new Flights<Key, Result, Stopwatch>();

  /** The request that `share` would join. */
  find(key: Key): Flight<Result> | undefined {
    const found = this.#flights.find(key);
    return found && found.details() < LONGEST_SHARED ? found.flight : undefined;
  }

  share(key: Key, work: () => Promise<Result>): Promise<Result> {
    const joined = this.find(key)?.join(() => this.share(key, work));
    return joined ?? this.#flights.start(key, work, stopwatch()).flight.promise;
  }
}
