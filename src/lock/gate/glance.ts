/**
 * How a waiter polls where each command of a script is billed.
 *
 * A request to the gate is about ten commands, and a glance at the keys of lua.ts is one. A glance reads the holders or
 * the waiter's rank, or is its heartbeat. It decides nothing, and only tells whether there is a reason to ask.
 */
import { type Stopwatch, stopwatch } from "../../core/clock.ts";
import type { PlainCommands } from "../../store/backend.ts";
import type { AcquireRequest, Waiting } from "./requests.ts";
import { printPlace } from "./script.ts";

/** A request keeps the queue's keys for twice as long. */
const ASK_AFTER_MS = 15_000;
const MIN_PAUSE_MS = 25;
const MAX_PAUSE_MS = 1000;

/** A holder's token and deadline. The summary of a crowd and its gaps have no dot, as a token has. */
const HOLDER = /^(\S+\.\S+) \d+ (\d+) /gm;

export interface GlanceTerms {
  key: string;
  request: AcquireRequest;
  heartbeat: number;
}

/** A waiter's glances between two of its requests. */
export class Glances {
  /** How many stand before it, as far as it knows. */
  ahead: number;
  readonly #plain: PlainCommands;
  readonly #terms: GlanceTerms;
  /** The store's time, as the answer gave it. It has moved on by at least `#sinceAnswer`, and at most `#age`. */
  readonly #time: number;
  readonly #sinceAnswer = stopwatch();
  readonly #age: Stopwatch;
  /** When the next holder's term ends, by the store's clock. */
  #nextEnd: number;
  /** What `#age` read at the last heartbeat. */
  #beatAt = 0;

  /** `age` was started before the request that had this answer. */
  constructor(
    plain: PlainCommands,
    terms: GlanceTerms,
    { ahead, retryIn, time = 0 }: Waiting,
    age: Stopwatch,
  ) {
    this.ahead = ahead;
    this.#plain = plain;
    this.#terms = terms;
    this.#time = time;
    this.#age = age;
    this.#nextEnd = time + retryIn;
  }

  /** The pause before the next glance, given when a poll is due. */
  pauseFor(untilPoll: number): number {
    const untilEnd = this.ahead === 0 ? this.#untilEnd() + 1 : Infinity;
    return Math.max(MIN_PAUSE_MS, Math.min(untilPoll, untilEnd, this.#untilBeat(), MAX_PAUSE_MS));
  }

  /** Resolves to whether the waiter had better ask the gate. It never rejects. */
  async showReason(): Promise<boolean> {
    const { request, heartbeat } = this.#terms;
    // One that could hold beside the holders may be kept out by a dead waiter, whom only a request clears away.
    const mayBeHeldUp = this.ahead > 0 && request.weight < request.limit;
    if (this.#age() >= Math.min(mayBeHeldUp ? heartbeat : Infinity, ASK_AFTER_MS)) return true;
    try {
      const isBeatDue = this.#untilBeat() < MIN_PAUSE_MS;
      if (isBeatDue && !(await this.#beat())) return true;
      if (this.#untilEnd() <= 0) return await this.#lookAtHolders();
      if (this.ahead > 0) return await this.#lookAtRank();
      // A heartbeat has shown that the first is still in the queue.
      return !isBeatDue && (await this.#lookAtHolders());
    } catch {
      return true;
    }
  }

  #untilEnd(): number {
    return this.#nextEnd - this.#time - this.#sinceAnswer();
  }

  #untilBeat(): number {
    return this.#beatAt + this.#terms.heartbeat / 3 - this.#age();
  }

  /** Resolves to whether it still had its place. */
  #beat(): Promise<boolean> {
    const { key, request, heartbeat } = this.#terms;
    this.#beatAt = this.#age();
    const place = printPlace(request, Math.ceil(this.#time + this.#beatAt + heartbeat));
    return this.#plain.replaceField(key, "waiters", request.token, place);
  }

  async #lookAtRank(): Promise<boolean> {
    const { key, request } = this.#terms;
    const ahead = await this.#plain.rank(key, "queue", request.token);
    if (ahead === undefined) return true;
    // Once the queue has moved, the holders have to be looked at again.
    if (ahead < this.ahead) this.#nextEnd = 0;
    this.ahead = ahead;
    return false;
  }

  async #lookAtHolders(): Promise<boolean> {
    const { key, request } = this.#terms;
    const holders = [...((await this.#plain.get(key)) ?? "").matchAll(HOLDER)];
    this.#nextEnd = holders.reduce(
      (soonest, [, , deadline]) => Math.min(soonest, Number(deadline)),
      Infinity,
    );
    return (
      holders.length === 0 || this.#untilEnd() <= 0 || holders.some(([, token]) => token === request.token)
    );
  }
}
