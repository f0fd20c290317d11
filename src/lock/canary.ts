/**
 * Tells a process that a store has lost writes, as one does that restarts empty or from an old snapshot. It is a key of
 * the process's own, on the lock's server, whose number is raised by compare-and-swap.
 */
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { uniqueId } from "../core/ids.ts";
import { type Cancel, schedule } from "../core/timers.ts";
import { waitBriefly } from "../core/undo.ts";
import { ignore } from "../core/waiting.ts";
import { encodeRecord } from "../store/record.ts";
import { sessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import type { Router } from "./gate/route.ts";

/** An outage that is longer than this counts as a loss. */
const KEEP_FOR_MS = 3_600_000;
/** How many keys are tried for one on the lock's server. */
const MAX_KEYS = 1000;

const newKey = (): string => `lead:${uniqueId()}`;

function findKey(isWanted: (key: string) => boolean): string | undefined {
  for (let tries = 0; tries < MAX_KEYS; tries++) {
    const key = newKey();
    if (isWanted(key)) return key;
  }
  return undefined;
}

export class Canary {
  #key = newKey();
  readonly #lockKey: string;
  readonly #router: Router;
  readonly #interval: number;
  #tries = 0;
  /** What the store has acknowledged. */
  #stored: string | undefined;
  #sinceLoss: Stopwatch | undefined;
  #checking: Promise<unknown> = Promise.resolve();
  #stopTimer: Cancel = ignore;
  #isRemoved = false;

  /** Once it has been checked, it checks itself after each `interval`, until it is removed. */
  constructor(router: Router, lockKey: string, interval: number) {
    this.#lockKey = lockKey;
    this.#router = router;
    this.#interval = interval;
  }

  /** Resolves to how long ago a loss was last noticed, or to `Infinity`. It rejects if the store fails. */
  async check(): Promise<number> {
    this.#stopTimer();
    const raising = this.#checking.then(() => this.#raise());
    this.#checking = raising.catch(ignore).then(() => {
      this.#stopTimer();
      if (!this.#isRemoved) this.#stopTimer = schedule(this.#interval, () => this.check().catch(ignore));
    });
    await raising;
    return this.#sinceLoss?.() ?? Infinity;
  }

  /** It never rejects, as the key expires anyway. */
  remove(): Promise<unknown> {
    this.#isRemoved = true;
    this.#stopTimer();
    return waitBriefly(
      this.#checking.then(async () => (await this.#store()).delete(this.#key)).catch(ignore),
    );
  }

  async #store(): Promise<Store> {
    return (await this.#router()).stores.at(-1) as Store;
  }

  async #raise(): Promise<void> {
    const isFirst = this.#tries === 0;
    const next = encodeRecord(++this.#tries);
    const ttl = KEEP_FOR_MS + this.#interval;
    const store = await this.#store();
    if (!this.#stored || !(await store.compareAndSwap(this.#key, this.#stored, next, ttl))) {
      await store.set(this.#key, next, ttl);
      // A store that was down at the first try may have just restarted.
      if (!isFirst) this.#sinceLoss = stopwatch();
    }
    this.#stored = next;
    await this.#followLock(store, next, ttl);
  }

  /** Servers lose their data apart. Which one has a key is known only after a first request, and can change. */
  async #followLock(store: Store, value: string, ttl: number): Promise<void> {
    const { serverOf } = await sessionOf(store, "lead").search.find(store);
    const isBeside = (key: string): boolean => serverOf?.(key) === serverOf?.(this.#lockKey);
    if (isBeside(this.#key)) return;
    const [old, key] = [this.#key, findKey(isBeside)];
    if (!key) return;
    await store.set(key, value, ttl);
    this.#key = key;
    await store.delete(old);
  }
}
