import { monotonic } from "../../src/core/clock.ts";
import { encodeRecord } from "../../src/store/record.ts";
import type { Store } from "../../src/store/store.ts";

/** A bucket that stays full is swept for at most a tenth of the time, and at most once a second. */
const COOLDOWN_FACTOR = 9;
const MIN_COOLDOWN_MS = 1000;

/** While this key is there, no process starts a sweep. */
const LEASE_KEY = "sweep";
/** If the process that holds the lease ends before its sweep does, another may start after this long. */
const LEASE_TTL_MS = 5000;

interface SweeperSettings {
  /** `Infinity` turns all background sweeps off. */
  interval: number;
  store: Pick<Store, "set" | "setNX">;
  sweep(): Promise<unknown>;
  onError(error: unknown): void;
}

/** Decides when a process that writes sweeps in the background. It has no timer. */
export class Sweeper {
  readonly #settings: SweeperSettings;
  #dueAt: number | undefined;
  #cooldownUntil = -Infinity;
  #isMakingRoom = false;
  #isSweeping = false;

  constructor(settings: SweeperSettings) {
    this.#settings = settings;
  }

  /**
   * Called at each write. The first looks at once whether a sweep is due, as this process may not live for an
   * interval, and gets a promise of the sweep's end. That never rejects.
   */
  sweepIfDue(): Promise<void> | undefined {
    const { interval, onError } = this.#settings;
    const isFirstWrite = this.#dueAt === undefined;
    // Taking the lease is a write too.
    if (interval === Infinity || this.#isSweeping || monotonic() < (this.#dueAt ?? -Infinity))
      return undefined;
    this.#dueAt = monotonic() + interval;
    this.#isSweeping = true;
    const sweeping = this.#sweepUnderLease()
      .catch(onError)
      .then(() => {
        this.#isSweeping = false;
      });
    return isFirstWrite ? sweeping : undefined;
  }

  /** Called when the bucket is full. It takes no lease, as that is a write. Tells whether a sweep is under way. */
  makeRoom(): boolean {
    const { interval, sweep, onError } = this.#settings;
    const startedAt = monotonic();
    if (this.#isMakingRoom || interval === Infinity || startedAt < this.#cooldownUntil)
      return this.#isMakingRoom;
    const startCooldown = (): void => {
      this.#isMakingRoom = false;
      this.#cooldownUntil =
        monotonic() + Math.max(MIN_COOLDOWN_MS, (monotonic() - startedAt) * COOLDOWN_FACTOR);
    };
    this.#isMakingRoom = true;
    sweep().catch(onError).then(startCooldown);
    return true;
  }

  async #sweepUnderLease(): Promise<void> {
    const { interval, store, sweep } = this.#settings;
    const untilNextSweep = interval / 2;
    if (!(await store.setNX(LEASE_KEY, encodeRecord({}), Math.min(untilNextSweep, LEASE_TTL_MS)))) return;
    await sweep();
    if (untilNextSweep > LEASE_TTL_MS) await store.set(LEASE_KEY, encodeRecord({}), untilNextSweep);
  }
}
