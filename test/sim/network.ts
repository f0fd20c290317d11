// A process's view of the store, through a network that delays, drops, duplicates and reorders.
import type { ClockBounds, Store, Subscriber } from "../../mod.ts";
import type { KnownClock, ScriptPort, TimedSwap } from "../../src/store/backend.ts";
import { REQUEST_TIMEOUT } from "./progress.ts";
import { runScript } from "./scripts.ts";
import type { Server } from "./server.ts";
import type { Process, World } from "./world.ts";

export interface Weather {
  /** The chance of each kind of fault, per message. 0 once the faults stop. */
  faultRate: number;
  /** How far the store's clock bounds may be from the truth. */
  clockBlur: number;
  hasNotifications: boolean;
  /**
   * Which short cuts the store has. "guesses" is as on Postgres and D1. With the other two a cache runs its scripts and a
   * lock is handed over directly, as on Redis, and with the last every read of a cache is a script, as on Upstash.
   */
  port: "none" | "guesses" | "scripts" | "only scripts";
}

/** One process's connection. */
export interface Link {
  /** Until this time, every request fails at once. */
  downUntil: number;
  /** The latest time until which a fault may hold up one of its requests. */
  troubledUntil: number;
  /** Hears of each write that lands. What it returns is called if the process hears so too, and in time. */
  onWrite?(key: string, value: string): () => void;
}

/** No request arrives later than this after it was first sent. The receipts' horizon is 5 s. */
const LONGEST_DELAY = 4000;
/** A reading of the clock is soon old, so that a cache often has to do without. */
const RECENT_MS = 200;

/** The chances and delays of one process's messages. */
class Wire {
  readonly process: Process;
  readonly world: World;
  readonly #link: Link;
  readonly #weather: Weather;

  constructor(process: Process, link: Link, weather: Weather) {
    this.process = process;
    this.world = process.world;
    this.#link = link;
    this.#weather = weather;
  }

  get isDown(): boolean {
    return this.world.time < this.#link.downUntil;
  }

  hasFault(): boolean {
    return this.world.random() < this.#weather.faultRate;
  }

  delay(): number {
    const { random } = this.world;
    return this.hasFault() ? this.holdUp((random() * LONGEST_DELAY) / 3) : 1 + random() * 15;
  }

  holdUp(ms: number): number {
    this.#link.troubledUntil = Math.max(this.#link.troubledUntil, this.world.time + ms);
    return ms;
  }
}

/** One request and its reply. */
class Exchange<Result> {
  readonly reply: Promise<Result>;
  readonly #wire: Wire;
  readonly #operation: () => Result;
  readonly #onHeard: ((result: Result) => void) | undefined;
  readonly #sent: number;
  #resolve!: (result: Result) => void;
  #reject!: (error: Error) => void;
  #hasFailed = false;

  /** `operation` runs on the server, for each copy that arrives. `onHeard` is told of a reply that comes in time. */
  constructor(wire: Wire, operation: () => Result, onHeard?: (result: Result) => void) {
    this.#wire = wire;
    this.#operation = operation;
    this.#onHeard = onHeard;
    this.#sent = wire.world.time;
    this.reply = new Promise((resolve, reject) => {
      this.#resolve = resolve;
      this.#reject = reject;
    });
    this.#begin();
  }

  #begin(): void {
    const wire = this.#wire;
    if (wire.isDown) {
      this.#failAfter(1, "ECONNREFUSED");
      return;
    }
    if (wire.hasFault()) wire.world.after(wire.world.random() * LONGEST_DELAY, this.#operation);
    // The caller hears of a failure, and the request is still on its way.
    if (wire.hasFault()) this.#failAfter(1, "ETIMEDOUT");
    this.#send(true);
  }

  #send(mayResend: boolean): void {
    const wire = this.#wire;
    if (wire.hasFault()) this.#lose();
    else wire.world.after(wire.delay(), () => this.#arrive(mayResend));
  }

  #arrive(mayResend: boolean): void {
    const wire = this.#wire;
    const result = this.#operation();
    if (wire.isDown) this.#failAfter(1, "ECONNRESET");
    else if (!wire.hasFault()) wire.process.after(wire.delay(), () => this.#hear(result));
    else if (mayResend && wire.world.random() < 0.6) wire.world.after(wire.delay(), () => this.#send(false));
    else this.#lose();
  }

  #hear(result: Result): void {
    if (!this.#hasFailed && this.#wire.world.time - this.#sent < REQUEST_TIMEOUT) this.#onHeard?.(result);
    this.#resolve(result);
  }

  /** A lost message is sometimes noticed, and sometimes only silence. */
  #lose(): void {
    const wire = this.#wire;
    if (wire.world.random() < 0.7) this.#failAfter(wire.delay(), "ECONNRESET");
    else wire.holdUp(REQUEST_TIMEOUT);
  }

  #failAfter(ms: number, code: string): void {
    this.#wire.process.after(ms, () => {
      this.#hasFailed = true;
      this.#reject(new Error(code));
    });
  }
}

export function storeOver(process: Process, link: Link, server: Server, weather: Weather): Store {
  const { random } = process.world;
  const wire = new Wire(process, link, weather);
  const remote = <Result>(operation: () => Result, onHeard?: (result: Result) => void): Promise<Result> =>
    new Exchange(wire, operation, onHeard).reply;

  /** `operation` is given what to call for each record that it writes. */
  const writing = <Result>(
    operation: (onWrite: (key: string, value: string) => void) => Result,
    hasWritten: (result: Result) => unknown,
  ): Promise<Result> => {
    let confirm: (() => void) | undefined;
    const onWrite = (key: string, value: string): void => {
      confirm = link.onWrite?.(key, value);
    };
    return remote(
      () => operation(onWrite),
      (result) => hasWritten(result) && confirm?.(),
    );
  };
  const writeIf = (key: string, value: string, write: () => boolean): Promise<boolean> =>
    writing((onWrite) => {
      const hasLanded = write();
      if (hasLanded) onWrite(key, value);
      return hasLanded;
    }, Boolean);

  const blurred = (time: number): ClockBounds => ({
    earliest: time - random() * weather.clockBlur,
    latest: time + random() * weather.clockBlur,
  });
  /** When this process last heard the server's time. */
  let clockReadAt = -Infinity;

  const subscribe = async (channel: string, { onMessage, onLost }: Subscriber): Promise<() => void> => {
    let isOver = false;
    const hear = (message: string): void => {
      if (!wire.isDown && !wire.hasFault()) process.after(wire.delay(), () => isOver || onMessage(message));
      else if (wire.isDown || random() < 0.3) {
        unsubscribe();
        process.after(wire.delay(), onLost);
      }
    };
    await remote(() => {});
    const leave = server.subscribe(channel, hear);
    const unsubscribe = (): void => {
      isOver = true;
      leave();
    };
    return unsubscribe;
  };
  const publish = (channel: string, message: string): Promise<void> =>
    remote(() => server.publish(channel, message));

  const store: Store = {
    get: (key) => remote(() => server.get(key)),
    set: (key, value, ttl) => remote(() => server.set(key, value, ttl)),
    delete: (key) => remote(() => server.delete(key)),
    setNX: (key, value, ttl) => writeIf(key, value, () => server.setNX(key, value, ttl)),
    compareAndSwap: (key, expected, value, ttl) =>
      writeIf(key, value, () => server.compareAndSwap(key, expected, value, ttl)),
    compareAndDelete: (key, expected) => remote(() => server.compareAndDelete(key, expected)),
    expire: (key, ttl, expected) => remote(() => server.expire(key, ttl, expected)),
    // As in the adapters, the clock is mostly known without a request.
    async now() {
      const time = random() < 0.05 ? await remote(server.now) : server.now();
      clockReadAt = server.now();
      return blurred(time);
    },
    ...(weather.hasNotifications && { publish, subscribe }),
  };
  if (weather.port === "none") return store;

  const { createStore, Guesses } = process.library.exports;
  if (weather.port !== "guesses") {
    const clockIf = (maxAge: number): ClockBounds | undefined =>
      server.now() - clockReadAt < maxAge ? blurred(server.now()) : undefined;
    const clock: KnownClock = {
      recent: () => clockIf(RECENT_MS),
      rough: () => clockIf(3 * RECENT_MS),
      note() {
        clockReadAt = server.now();
      },
    };
    const run: ScriptPort["run"] = ({ name }, key, siblings, args) =>
      writing(
        (onWrite) => {
          const set: Server["set"] = (written, value, ttl) => {
            server.set(written, value, ttl);
            if (written === key) onWrite(key, value);
          };
          return runScript({ ...server, set }, name, key, siblings, args);
        },
        ([reply]) => reply?.endsWith("taken"),
      );
    const readsByScript = weather.port === "only scripts";
    return createStore(
      store,
      {},
      { kind: "script", run, readsByScript, clockOf: () => clock, whenSent: async () => {} },
    );
  }

  const swap = ({ key, expected, value, ttl, before }: TimedSwap): Promise<boolean> =>
    writeIf(key, value, () =>
      expected === undefined
        ? server.now() < before && server.setNX(key, value, ttl)
        : server.compareAndSwap(key, expected, value, ttl),
    );
  return createStore(store, {}, { kind: "sql", hosts: {}, guessing: { guesses: new Guesses(), swap } });
}
