/** The two requests that a cache makes of a record, each sent through its line and noted by its breaker. */
import { forFreeing, isFull } from "../store/freeing.ts";
import type { ClockBounds, Store } from "../store/store.ts";
import { show } from "../support/checks.ts";
import { StoreError } from "../support/errors.ts";
import { isPassingFault } from "../support/retry.ts";
import type { Breaker } from "./breaker.ts";
import { type CacheRecord, parseCacheRecord } from "./record.ts";
import type { RequestLine } from "./request-line.ts";

export function notAsked(verb: "read" | "write", key: string): StoreError {
  return new StoreError(`Cannot ${verb} ${show(key)}: the store has been failing, and was not asked`);
}

export class Requests {
  readonly store: Store;
  readonly isBackground: boolean;
  readonly #line: RequestLine;
  readonly #breaker: Breaker;
  /** The reads that are in line. Nobody joins one that has left: it could miss a write that has since resolved. */
  #unsent = new Map<string, Promise<CacheRecord>>();

  /** Nobody waits for a request in the background, so its failure does not count towards opening the breaker. */
  constructor(
    store: Store,
    line: RequestLine,
    breaker: Breaker,
    { isBackground = false }: { isBackground?: boolean } = {},
  ) {
    this.store = store;
    this.#line = line;
    this.#breaker = breaker;
    this.isBackground = isBackground;
  }

  read(key: string): Promise<CacheRecord> {
    const unsent = this.#unsent.get(key);
    if (unsent) return unsent;
    const reading = new Promise<CacheRecord>((resolve, reject) => {
      this.#line.add({
        send: () => {
          this.#closeRead(key);
          this.#sendRead(key, resolve, reject);
        },
        refuse: () => {
          this.#closeRead(key);
          reject(notAsked("read", key));
        },
      });
    });
    this.#unsent.set(key, reading);
    return reading;
  }

  /**
   * Resolves to whether the key held `expected`, which for a key that is missing is nothing. A full store
   * refuses it only if it `adds` something.
   */
  swap(
    key: string,
    expected: string | undefined,
    text: string,
    { ttl, adds }: { ttl: number; adds: boolean },
  ): Promise<boolean> {
    const store = adds ? this.store : forFreeing(this.store);
    return new Promise((resolve, reject) => {
      const send = async (): Promise<void> => {
        try {
          resolve(
            await (expected === undefined
              ? store.setNX(key, text, ttl)
              : store.compareAndSwap(key, expected, text, ttl)),
          );
          this.#onAnswer();
        } catch (error) {
          reject(error);
          // A store that will take no write, being full or read-only, still serves its hits.
          this.#onFailure(error, isPassingFault(error) && !isFull(error));
        }
      };
      this.#line.add({ send, refuse: () => reject(notAsked("write", key)) });
    });
  }

  #closeRead(key: string): void {
    // When the whole line is leaving, a new Map costs less than deleting from this one.
    if (this.#line.length > 0) this.#unsent.delete(key);
    else if (this.#unsent.size > 0) this.#unsent = new Map();
  }

  /** Every hit comes through here, and `Promise.all` would cost it more than all of this does. */
  #sendRead(key: string, resolve: (record: CacheRecord) => void, reject: (error: unknown) => void): void {
    let text: string | undefined;
    let now: ClockBounds | undefined;
    let hasText = false;
    let hasFailed = false;
    const fail = (error: unknown): void => {
      if (hasFailed) return;
      hasFailed = true;
      reject(error);
      this.#onFailure(error);
    };
    const finish = (): void => {
      if (!hasText || !now) return;
      try {
        resolve(parseCacheRecord(key, text, now));
        this.#onAnswer();
      } catch (error) {
        fail(error);
      }
    };
    this.store.get(key).then((answer) => {
      text = answer;
      hasText = true;
      finish();
    }, fail);
    this.store.now(key).then((answer) => {
      now = answer;
      finish();
    }, fail);
  }

  #onAnswer(): void {
    this.#breaker.succeed();
    this.#line.onAnswer();
  }

  #onFailure(error: unknown, mayBeDown = error instanceof StoreError): void {
    if (mayBeDown && !this.isBackground) this.#breaker.fail();
    this.#line.onFailure({ isStoreDown: error instanceof StoreError && this.#breaker.isOpen });
  }
}
