import { sleep } from "./alarm.ts";
import { type Stopwatch, stopwatch } from "./clock.ts";
import { Flights } from "./flights.ts";
import { ignore } from "./waiting.ts";

const RESEND_INTERVAL_MS = 1000;

interface Kept {
  send(): Promise<unknown>;
  age: Stopwatch;
}

/**
 * Writes that failed during an outage, and must still be made. They are sent again every second until they land, for up
 * to `keptFor` milliseconds. Nothing keeps the process alive meanwhile.
 */
export class Backlog {
  readonly #keptFor: number;
  readonly #kept = new Map<string, Kept>();
  readonly #sending = new Flights<string, void>();
  /** The loop restarts itself, because a write may be added just as it ends. */
  readonly #resending = new Flights<"resend", void>(() => this.#resendSoon());

  constructor(keptFor: number) {
    this.#keptFor = keptFor;
  }

  get size(): number {
    return this.#kept.size;
  }

  has(key: string): boolean {
    return this.#kept.has(key);
  }

  /** Takes the place of the key's earlier write. `send` has to be safe to repeat. */
  keep(key: string, send: () => Promise<unknown>): void {
    this.#kept.set(key, { send, age: stopwatch() });
    this.#resendSoon();
  }

  /** Sends the key's write now, if there is one. */
  async send(key: string): Promise<void> {
    const kept = this.#kept.get(key);
    if (!kept) return;
    await kept.send();
    if (this.#kept.get(key) === kept) this.#kept.delete(key);
  }

  /** As `send`, unless that is under way. A failure leaves the write for its next turn. */
  sendInBackground(key: string): void {
    if (!this.#sending.find(key)) this.#sending.start(key, () => this.send(key).catch(ignore));
  }

  /** For a write that no longer matters. */
  delete(key: string): void {
    this.#kept.delete(key);
  }

  #resendSoon(): void {
    if (this.size > 0 && !this.#resending.find("resend"))
      this.#resending.start("resend", () => this.#resendAll());
  }

  /** Each round sends one write, in rotation, to see whether the store is back. Once it is, all are sent. */
  async #resendAll(): Promise<void> {
    for (let round = 0; this.#kept.size > 0; round++) {
      await sleep(RESEND_INTERVAL_MS, { keepAlive: false });
      for (const [key, { age }] of this.#kept) if (age() > this.#keptFor) this.#kept.delete(key);
      const keys = [...this.#kept.keys()];
      const [trial] = await Promise.allSettled([this.send(keys[round % keys.length] ?? "")]);
      if (trial.status === "fulfilled") await Promise.allSettled(keys.map((key) => this.send(key)));
    }
  }
}
