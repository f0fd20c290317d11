// A virtual clock, and processes on it that can be paused and killed.
import type { Globals, Instance, Library } from "./library.ts";
import { type Task, Tasks } from "./tasks.ts";

/** A small seeded generator (mulberry32) of numbers in [0, 1). */
export function seeded(seed: number): () => number {
  let state = Math.imul(seed, 0x9e3779b1);
  return () => {
    state = (state + 0x6d2b79f5) | 0;
    let mixed = Math.imul(state ^ (state >>> 15), state | 1);
    mixed ^= mixed + Math.imul(mixed ^ (mixed >>> 7), mixed | 61);
    return ((mixed ^ (mixed >>> 14)) >>> 0) / 2 ** 32;
  };
}

/** The true date at which every simulation starts. */
export const EPOCH = 1_800_000_000_000;

const settled = Promise.resolve();

export class World {
  time = 0;
  readonly random: () => number;
  readonly tasks: Tasks = new Tasks();
  /** Whether a process has run since promises last settled. Nothing else makes any. */
  hasEnteredProcess = true;

  constructor(seed: number) {
    this.random = seeded(seed);
  }

  /** Runs `run` outside every process. It must neither call the library nor settle a promise. */
  after(ms: number, run: () => void): void {
    this.tasks.add({ at: this.time + ms, order: 0, index: -1, run });
  }

  /** Runs tasks in order, letting every promise settle after each, until `isOver()` or `limit`. */
  run(isOver: () => boolean, limit: number): Promise<void> {
    return new Promise((resolve, reject) => {
      // A tick that is asked for from a microtask runs once there are none left, without a turn of the event loop.
      const resumeInTick = (): void => process.nextTick(resume);
      const resume = (): void => {
        try {
          if (this.#runUntilProcess(isOver, limit)) settled.then(resumeInTick);
          else resolve();
        } catch (error) {
          reject(error);
        }
      };
      settled.then(resumeInTick);
    });
  }

  /** False if the run is over. */
  #runUntilProcess(isOver: () => boolean, limit: number): boolean {
    for (this.hasEnteredProcess = false; !this.hasEnteredProcess; ) {
      const task = this.tasks.first;
      if (!task || task.at > limit || isOver()) return false;
      this.tasks.remove(task);
      this.time = task.at;
      task.run();
    }
    return true;
  }
}

/** Runs an action in a process when it is due, or once the process is no longer paused, or never if it is dead. */
class Timer implements Task {
  at: number;
  order = 0;
  index = -1;
  readonly #process: Process;
  readonly #action: (value: unknown) => void;
  readonly #value: unknown;

  constructor(process: Process, at: number, action: (value: unknown) => void, value: unknown) {
    this.at = at;
    this.#process = process;
    this.#action = action;
    this.#value = value;
  }

  run(): void {
    const { world, isDead, pausedUntil, library } = this.#process;
    if (isDead) return;
    if (pausedUntil > world.time) {
      // Work that fell due during a pause comes back in any order.
      this.at = pausedUntil + world.random();
      world.tasks.add(this);
      return;
    }
    world.hasEnteredProcess = true;
    library.enter();
    this.#action(this.#value);
  }
}

export class Process {
  isDead = false;
  pausedUntil = 0;
  /** How wrong its wall clock is. */
  skew = 0;
  readonly world: World;
  readonly library: Instance;

  constructor(world: World, load: Library) {
    this.world = world;
    this.library = load(this.#globals());
  }

  /** Calls `action(value)` in this process after `ms`. This is the only way into a process. */
  after<T>(ms: number, action: (value: T) => void, value?: T): Task {
    const timer = new Timer(this, this.world.time + ms, action as (value: unknown) => void, value);
    this.world.tasks.add(timer);
    return timer;
  }

  /** The globals through which the library knows time and chance. */
  #globals(): Globals {
    const { world } = this;
    const booted = world.time;
    return {
      setTimeout: (action: (value: unknown) => void, ms: number, value: unknown) =>
        this.after(Math.max(1, ms), action, value),
      clearTimeout: (timer?: Task) => timer && world.tasks.remove(timer),
      performance: { now: () => world.time - booted },
      wallClock: () => Math.floor(EPOCH + world.time + this.skew),
      random: world.random,
      crypto: { getRandomValues: (bytes) => bytes.map(() => world.random() * 256) },
    };
  }
}
