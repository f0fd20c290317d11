// A virtual clock, and processes on it that can be paused and killed.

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

interface Task {
  at: number;
  action: (() => void) | undefined;
}

const EPOCH = 1_800_000_000_000;

export class World {
  time = 0;
  readonly random: () => number;
  /** Latest first. */
  readonly #tasks: Task[] = [];

  constructor(seed: number) {
    this.random = seeded(seed);
  }

  after(ms: number, action: () => void): Task {
    const task = { at: this.time + ms, action };
    this.#tasks.splice(this.#tasks.findLastIndex(({ at }) => at > task.at) + 1, 0, task);
    return task;
  }

  cancel(task: Task | undefined): void {
    if (!task?.action) return;
    task.action = undefined;
    const at = this.#tasks.indexOf(task);
    if (at >= 0) this.#tasks.splice(at, 1);
  }

  /** Runs tasks in order, letting every promise settle after each, until `isOver()` or `limit`. */
  async run(isOver: () => boolean, limit: number): Promise<void> {
    for (;;) {
      await new Promise(setImmediate);
      const task = isOver() ? undefined : this.#tasks.pop();
      if (!task || task.at > limit) return;
      this.time = Math.max(this.time, task.at);
      task.action?.();
    }
  }
}

export class Process {
  isDead = false;
  pausedUntil = 0;
  /** How wrong its wall clock is. */
  skew = 0;
  readonly #world: World;

  constructor(world: World) {
    this.#world = world;
  }

  /** Runs `action` in this process after `ms`, or once it is no longer paused, or never if it is dead. */
  after(ms: number, action: () => void): { task: Task } {
    const world = this.#world;
    const fire = (): void => {
      if (this.isDead) return;
      if (this.pausedUntil <= world.time) action();
      // Work that fell due during a pause comes back in any order.
      else timer.task = world.after(this.pausedUntil - world.time + world.random(), fire);
    };
    const timer = { task: world.after(ms, fire) };
    return timer;
  }

  /** The globals through which the library knows time and chance. */
  globals(): Record<string, unknown> {
    const world = this.#world;
    const booted = world.time;
    return {
      setTimeout: (action: (value: unknown) => void, ms: number, value: unknown) =>
        this.after(Math.max(1, ms), () => action(value)),
      clearTimeout: (timer?: { task: Task }) => world.cancel(timer?.task),
      performance: { now: () => world.time - booted },
      wallClock: () => Math.floor(EPOCH + world.time + this.skew),
      random: world.random,
      crypto: { getRandomValues: (bytes: Uint8Array) => bytes.map(() => world.random() * 256) },
    };
  }
}
