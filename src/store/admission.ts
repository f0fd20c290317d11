/**
 * Who goes first when a store has more requests than its client can carry.
 *
 * Renewals go first, then whatever finishes work, and new work last. So the store never starts more than it can
 * finish, and what it cannot start in time is refused with nothing sent.
 */
import { monotonic } from "../support/clock.ts";
import { scheduleDeadline } from "../support/deadline.ts";
import { StoreError } from "../support/errors.ts";
import { SetMap } from "../support/set-map.ts";
import type { Cancel } from "../support/timers.ts";
import { Refusal } from "./request.ts";

/** Whether a request keeps a lease, finishes what has begun, or starts something. */
export type Purpose = "keep" | "finish" | "start";

export interface Admitted<Result> {
  purpose: Purpose;
  /** The keys that it is about. Only a request that has to wait is asked. */
  keys(): string[];
  /** After how many milliseconds its caller gives up. */
  timeout: number;
  send(timeLeft: number): Promise<Result>;
}

/** The part of a request's time for which it waits to be sent. The rest is for saying why it was not. */
export const SHARE_FOR_WAITING = 0.9;

/**
 * New work that has waited this long gives way to newer. Under lasting overload, all of it would otherwise start
 * with its time nearly up, and a lease's term counts from before the wait.
 */
const PROMPT = 250;

const RANKS = { keep: 0, finish: 1, start: 2, late: 3 };

interface Waiting {
  rank: number;
  since: number;
  keys: string[];
  admit(): void;
  stopTimer: Cancel;
}

/** The cause of a refusal for load. */
class NoTurn extends Error {}

/** Whether a request has waited out its time unsent. To send it again would only lengthen the queue. */
export function hadNoTurn(error: unknown): boolean {
  return error instanceof StoreError && error.cause instanceof NoTurn;
}

/** The queue before one client. */
export class Admission {
  readonly #whyBusy: () => string;
  #room: number;
  /** By rank. */
  readonly #queues = Object.values(RANKS).map(() => new Set<Waiting>());
  readonly #waitingAt = new SetMap<string, Waiting>();
  readonly #hurried = new SetMap<string, { rank: number }>();

  /** `capacity` is how many requests the client carries at once. `whyBusy` words a refusal. */
  constructor(capacity: number, whyBusy: () => string) {
    this.#room = capacity;
    this.#whyBusy = whyBusy;
  }

  run<Result>(request: Admitted<Result>): Promise<Result> {
    if (this.#room === 0) return this.#turnOf(request).then((timeLeft) => this.#send(request, timeLeft));
    this.#room--;
    return this.#send(request, request.timeout);
  }

  /**
   * Until `step` has settled, all requests about `key` count as having this purpose. That takes in the reads that the
   * step needs, and another call's request that it is waiting behind.
   */
  hurry(key: string, purpose: Purpose, step: Promise<unknown>): void {
    if (this.#room === Infinity) return;
    const hurry = { rank: RANKS[purpose] };
    this.#hurried.add(key, hurry);
    for (const waiting of this.#waitingAt.get(key)) {
      if (hurry.rank < waiting.rank) this.#move(waiting, hurry.rank);
    }
    const end = (): void => this.#hurried.delete(key, hurry);
    step.then(end, end);
  }

  async #send<Result>(request: Admitted<Result>, timeLeft: number): Promise<Result> {
    try {
      return await request.send(timeLeft);
    } finally {
      const next = this.#next();
      if (next) next.admit();
      else this.#room++;
    }
  }

  /** Resolves to the time that the request has left. */
  #turnOf({ purpose, keys, timeout }: Admitted<unknown>): Promise<number> {
    const longestWait = timeout * SHARE_FOR_WAITING;
    return new Promise((resolve, reject) => {
      const waiting: Waiting = {
        rank: RANKS[purpose],
        since: monotonic(),
        keys: keys(),
        admit: () => {
          this.#remove(waiting);
          // After a stall of this process, it has waited for longer, and so has its caller.
          resolve(timeout - Math.min(monotonic() - waiting.since, longestWait));
        },
        stopTimer: scheduleDeadline(longestWait, () => {
          this.#remove(waiting);
          const cause = new NoTurn("The request waited for its turn, and was not sent");
          reject(new Refusal(this.#whyBusy(), { cause, isPassing: true }));
        }),
      };
      for (const key of waiting.keys) {
        this.#waitingAt.add(key, waiting);
        for (const { rank } of this.#hurried.get(key)) waiting.rank = Math.min(waiting.rank, rank);
      }
      this.#queues[waiting.rank]?.add(waiting);
    });
  }

  #next(): Waiting | undefined {
    for (const waiting of this.#queues[RANKS.start] ?? []) {
      if (monotonic() - waiting.since < PROMPT) break;
      this.#move(waiting, RANKS.late);
    }
    const [first] = this.#queues.find((queue) => queue.size > 0) ?? [];
    return first;
  }

  #move(waiting: Waiting, rank: number): void {
    this.#queues[waiting.rank]?.delete(waiting);
    waiting.rank = rank;
    this.#queues[rank]?.add(waiting);
  }

  #remove(waiting: Waiting): void {
    waiting.stopTimer();
    this.#queues[waiting.rank]?.delete(waiting);
    for (const key of waiting.keys) this.#waitingAt.delete(key, waiting);
  }
}
