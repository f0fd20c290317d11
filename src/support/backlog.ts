/**
 * Results that this process has, and could not store as the store was away.
 *
 * Until somebody takes the key over, such a result still saves a second run, even after its lease has lapsed. It is
 * in a race with the sender's next retry, so it is sent again every second, and ahead of this process's next call
 * on the key.
 */
import type { Store } from "../../store/store.ts";
import { sleep } from "../../support/alarm.ts";
import { type Stopwatch, stopwatch } from "../../support/clock.ts";
import { Flights } from "../../support/flights.ts";

/** Nothing begins while the store is away, so these are only the runs that were under way when it went. */
const KEPT_FOR = 3_600_000;
const RESEND_EVERY = 1000;

interface Kept {
  send(): Promise<unknown>;
  age: Stopwatch;
}

export class Unrecorded {
  /** By the key of the record. */
  readonly #kept = new Map<string, Kept>();
  readonly #resending = new Flights<"resend", void>();

  /** `send` has to be safe to repeat. */
  keep(key: string, send: () => Promise<unknown>): void {
    this.#kept.set(key, { send, age: stopwatch() });
    if (!this.#resending.find("resend")) this.#resending.start("resend", () => this.#resendAll());
  }

  /** Sends the key's result, if there is one. */
  async send(key: string): Promise<void> {
    const kept = this.#kept.get(key);
    if (!kept) return;
    await kept.send();
    if (this.#kept.get(key) === kept) this.#kept.delete(key);
  }

  /** One at a time tries whether the store is back, each in its turn. Once it is, they all go. */
  async #resendAll(): Promise<void> {
    for (let round = 0; this.#kept.size > 0; round++) {
      await sleep(RESEND_EVERY, { keepAlive: false });
      for (const [key, { age }] of this.#kept) if (age() > KEPT_FOR) this.#kept.delete(key);
      const keys = [...this.#kept.keys()];
      const [trial] = await Promise.allSettled([this.send(keys[round % keys.length] ?? "")]);
      if (trial.status === "fulfilled") await Promise.allSettled(keys.map((key) => this.send(key)));
    }
  }
}

const byStore = /* @__PURE__ */ new WeakMap<Store, Unrecorded>();

export function unrecordedOn(store: Store): Unrecorded {
  const unrecorded = byStore.get(store) ?? new Unrecorded();
  byStore.set(store, unrecorded);
  return unrecorded;
}
