/** One request to a store: its deadline, and the translation of its error. */

import { Deadlines } from "../core/deadline.ts";
import { AdapterError, translate, type Verb } from "./adapter-error.ts";
import type { Breaker } from "./breaker.ts";
import { type Monitor, timeRequest } from "./monitor.ts";
import type { Store } from "./store.ts";

export const REQUEST_TIMEOUT_MS = 5000;

type Named = Pick<Store, "name" | "requestTimeout"> & { oncelyMonitor?: Monitor };

/** Sends a store's requests, each once. */
export class Requests {
  readonly #store: Named;
  readonly #timeout: number;
  readonly #deadlines: Deadlines;
  readonly #breaker: Breaker | undefined;
  readonly #monitor: Monitor | undefined;

  constructor(store: Named, breaker?: Breaker, monitor: Monitor | undefined = store.oncelyMonitor) {
    this.#store = store;
    this.#timeout = Number(store.requestTimeout ?? REQUEST_TIMEOUT_MS);
    this.#deadlines = new Deadlines(this.#timeout);
    this.#breaker = breaker;
    this.#monitor = monitor;
  }

  /** Calls a method of the store under its deadline, and turns a client's failure into a `StoreError`. */
  send<Args extends unknown[], T>(
    verb: Verb,
    key: string,
    method: (...args: Args) => T | Promise<T>,
    ...args: Args
  ): Promise<T> {
    const report = timeRequest(this.#monitor, verb, key);
    let sending: T | Promise<T>;
    try {
      sending = method.apply(this.#store, args);
    } catch (error) {
      sending = Promise.reject(error);
    }
    // A clock mostly answers without the store, and notifications have a connection of their own.
    const breaker = verb === "read" || verb === "write" ? this.#breaker : undefined;
    return new Promise((resolve, reject) => {
      let hasFailed = false;
      const fail = (error: unknown): void => {
        cancel();
        const translated = translate(error, this.#store, verb, key);
        if (hasFailed) return;
        hasFailed = true;
        breaker?.onFailure(translated, verb);
        report?.(translated);
        reject(translated);
      };
      // The request has left first, so that the deadline is set while the server works.
      const cancel = this.#deadlines.add(() => fail(unanswered(this.#timeout)));
      Promise.resolve(sending).then((result) => {
        cancel();
        breaker?.onAnswer();
        if (!hasFailed) report?.();
        resolve(result);
      }, fail);
    });
  }
}

export function unanswered(ms: number): AdapterError {
  return new AdapterError(`did not answer within ${ms} ms`, { isTransient: true, outcomeUnknown: true });
}
