import { settlesWithin } from "../../src/core/alarm.ts";
import { type Stopwatch, stopwatch } from "../../src/core/clock.ts";
import type { Flight } from "../../src/core/flight.ts";
import { Flights } from "../../src/core/flights.ts";
import { ignore } from "../../src/core/waiting.ts";

/** A request that never ends must not hold up those that come after the server is back. */
const MAX_SHARED_MS = 1000;

/** Requests whose answer serves every caller, and which are shared only while they are new. */
export class RecentFlights<Key, Result> {
  readonly #flights = new Flights<Key, Result, Stopwatch>();

  /** The request that `share` would join. */
  find(key: Key): Flight<Result> | undefined {
    const found = this.#flights.find(key);
    return found && found.details() < MAX_SHARED_MS ? found.flight : undefined;
  }

  /** Waits for that request to end in any way, but only for as long as one is shared. */
  async waitFor(key: Key): Promise<void> {
    const flight = this.find(key);
    if (flight) await settlesWithin(flight.join(ignore), MAX_SHARED_MS);
  }

  share(key: Key, work: () => Promise<Result>): Promise<Result> {
    const joined = this.find(key)?.join(() => this.share(key, work));
    return joined ?? this.start(key, work);
  }

  start(key: Key, work: () => Promise<Result>): Promise<Result> {
    return this.#flights.start(key, work, stopwatch()).flight.promise;
  }
}
