import { monotonic } from "../../src/support/clock.ts";
import { ignore } from "../../src/support/waiting.ts";

/** A bucket that stays full is swept for at most a tenth of the time, and at most once a second. */
const REST_FACTOR = 9;
const SHORTEST_REST = 1000;

interface SweeperSettings {
  /** `Infinity` turns all background sweeps off. */
  interval: number;
  /** Resolves to whether this process is the one to sweep in this interval. */
  takeTurn(): Promise<boolean>;
  sweep(): Promise<unknown>;
}

/** Decides when a process that writes sweeps in the background. It has no timer, and reports no failure. */
export class Sweeper {
  readonly #settings: SweeperSettings;
  #dueAt: number | undefined;
  #restsUntil = -Infinity;
  #isMakingRoom = false;

  constructor(settings: SweeperSettings) {
    this.#settings = settings;
  }

  /** Called at each write. */
  sweepIfDue(): void {
    const { interval, takeTurn, sweep } = this.#settings;
    this.#dueAt ??= monotonic() + interval;
    if (monotonic() < this.#dueAt) return;
    this.#dueAt = monotonic() + interval;
    takeTurn()
      .then((isOurTurn) => isOurTurn && sweep())
      .catch(ignore);
  }

  /** Called when the bucket is full. It takes no turn, as that is a write. Tells whether a sweep is under way. */
  makeRoom(): boolean {
    const { interval, sweep } = this.#settings;
    const startedAt = monotonic();
    if (this.#isMakingRoom || interval === Infinity || startedAt < this.#restsUntil)
      return this.#isMakingRoom;
    const rest = (): void => {
      this.#isMakingRoom = false;
      this.#restsUntil = monotonic() + Math.max(SHORTEST_REST, (monotonic() - startedAt) * REST_FACTOR);
    };
    this.#isMakingRoom = true;
    sweep().then(rest, rest);
    return true;
  }
}
