/**
 * The conformance suite for a `Store`, for people who write their own adapter. It needs no test runner.
 *
 * @module
 */

import { callable, flag, readOptions } from "../core/checks.ts";
import { type Duration, finiteDuration } from "../core/duration.ts";
import { randomId } from "../core/ids.ts";
import type { Store } from "../store/store.ts";
import { basicCases } from "./basics.ts";
import { expiryCases } from "./expiry.ts";
import { optionalCases } from "./optional.ts";
import { raceCases } from "./races.ts";
import { acrossRequests } from "./requests.ts";
import { skewCases, withRealDate } from "./skew.ts";

/**
 * One test of a store, from `storeConformance`, to hand to any test runner.
 *
 * @example
 * ```ts
 * import { memoryStore } from "oncely";
 * import { type ConformanceTest, storeConformance } from "oncely/testing";
 *
 * const tests: ConformanceTest[] = storeConformance(memoryStore);
 * console.log(tests.map((test) => test.name));
 * ```
 */
export interface ConformanceTest {
  /** What the test checks, as its title. */
  name: string;
  /** Runs the test. It rejects with an error that says what was expected. */
  run(): Promise<void>;
}

/**
 * The options of `storeConformance`.
 *
 * @example
 * ```ts
 * import type { ConformanceOptions } from "oncely/testing";
 *
 * const coarseExpiry: ConformanceOptions = { patience: "1m" };
 * ```
 */
export interface ConformanceOptions {
  /** How long a test waits for a key to expire after its ttl, or for a message to arrive. Default: 10 s. */
  patience?: Duration;
  /**
   * True if every client has the server's own clock, as with a file on one machine. Otherwise one check sets
   * `Date.now` back during a client's calls. Default: false.
   */
  sharesClock?: boolean;
  /**
   * For a store in a Cloudflare Worker: a function that makes `call` in a new request to the same isolate. It gets
   * each call on the store, and so finds a stub, a socket or a timer that is kept from an earlier request.
   * Default: none.
   */
  inNewRequest?<T>(call: () => Promise<T>): Promise<T>;
}

/**
 * Returns the tests that a custom `Store` adapter must pass: values, odd keys, size limits, races, expiry, clocks,
 * and whichever optional operations it has. They use random keys, so they can run at once on one server.
 *
 * @param createStore Makes your store. Each test calls it twice: return clients of the same data, so that they race.
 * @param options By default a test waits up to 10 s for an expiry or a message (`patience`).
 *
 * @example
 * ```ts
 * import { memoryStore } from "oncely";
 * import { storeConformance } from "oncely/testing";
 *
 * // With a test runner: for (const { name, run } of storeConformance(myStore)) test(name, run);
 * await Promise.all(storeConformance(memoryStore).map((test) => test.run()));
 * ```
 */
export function storeConformance(
  createStore: () => Store | PromiseLike<Store>,
  options?: ConformanceOptions,
): ConformanceTest[] {
  const action = "create the conformance suite";
  callable(createStore, "createStore", action);
  const checks = { patience: finiteDuration, sharesClock: flag, inNewRequest: callable };
  const { patience = 10_000, sharesClock = false, inNewRequest } = readOptions(action, options, checks);
  const asUsed = (store: Store): Store => (inNewRequest ? acrossRequests(store, inNewRequest) : store);
  const cases = { ...basicCases, ...raceCases, ...expiryCases, ...skewCases, ...optionalCases };
  return Object.entries(cases).map(([name, check]) => ({
    name,
    run: () =>
      withRealDate(async () => {
        const made = await Promise.all([createStore(), createStore()]);
        const [store, second] = [asUsed(made[0]), asUsed(made[1])];
        const key = `conformance:${randomId()}`;
        await store.set(`${key}/shared`, "yes", 60_000);
        const other = (await second.get(`${key}/shared`)) ? second : store;
        const isOneClient = other === store || made[0] === made[1];
        await check({
          store,
          other,
          key,
          patience,
          sharesClock: sharesClock || isOneClient || !!made[0].oncelyTraits?.sharesClock,
        });
      }),
  }));
}
