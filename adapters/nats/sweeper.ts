import { monotonic } from "../../src/core/clock.ts";
import { encodeRecord } from "../../src/store/record.ts";
import type { Store } from "../../src/store/store.ts";

/** A bucket that stays full is swept for at most a tenth of the time, and at most once a second. */
const REST_FACTOR = 9;
const SHORTEST_REST = 1000;

/** While this key is there, no process starts a sweep. */
const TURN = "sweep";
/** If the process that has the turn ends before its sweep does, another may start after this long. */
const UNFINISHED_TURN = 5000;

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
  #restsUntil = -Infinity;
  #isMakingRoom = false;
  #isTakingTurn = false;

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
    // Taking the turn is a write too.
    if (interval === Infinity || this.#isTakingTurn || monotonic() < (this.#dueAt ?? -Infinity))
      return undefined;
    this.#dueAt = monotonic() + interval;
    this.#isTakingTurn = true;
    const sweeping = this.#sweepInTurn()
      .catch(onError)
      .then(() => {
        this.#isTakingTurn = false;
      });
    return isFirstWrite ? sweeping : undefined;
  }

  /** Called when the bucket is full. It takes no turn, as that is a write. Tells whether a sweep is under way. */
  makeRoom(): boolean {
    const { interval, sweep, onError } = this.#settings;
    const startedAt = monotonic();
    if (this.#isMakingRoom || interval === Infinity || startedAt < this.#restsUntil)
      return this.#isMakingRoom;
    const rest = (): void => {
      this.#isMakingRoom = false;
      this.#restsUntil = monotonic() + Math.max(SHORTEST_REST, (monotonic() - startedAt) * REST_FACTOR);
    };
    this.#isMakingRoom = true;
    sweep().catch(onError).then(rest);
    return true;
  }

  async #sweepInTurn(): Promise<void> {
    const { interval, store, sweep } = this.#settings;
    const untilNextTurn = interval / 2;
    if (!(await store.setNX(TURN, encodeRecord({}), Math.min(untilNextTurn, UNFINISHED_TURN)))) return;
    await sweep();
    if (untilNextTurn > UNFINISHED_TURN) await store.set(TURN, encodeRecord({}), untilNextTurn);
  }
}
