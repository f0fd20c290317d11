/**
 * Who goes first when a store has more requests than its client can carry.
 *
 * Renewals go first, then results and releases, and new work last. So the store never starts more than it can
 * finish, and what it cannot start in time is refused with nothing sent.
 */
import { monotonic } from "../../src/core/clock.ts";
import { Deadlines } from "../../src/core/deadline.ts";
import { SetMap } from "../../src/core/set-map.ts";
import type { Cancel } from "../../src/core/timers.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import type { Purpose } from "../sql/statements.ts";

/** How many requests a client has on their way at once. Beyond `min`, each may wait behind another. */
export interface Capacity {
  min: number;
  max: number;
}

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

/** A request that is sent ahead waits again on its connection, and must not time out there, with an unknown outcome. */
const SHARE_BEFORE_A_PIPELINE = 0.7;

/**
 * New work that has waited this long gives way to newer. Under sustained overload, all of it would otherwise start with
 * its time nearly up, and a lease's term counts from before the wait.
 */
const MAX_QUEUE_DELAY_MS = 250;

const RANKS = { keep: 0, free: 1, finish: 2, start: 3, late: 4 };

interface Waiting {
  rank: number;
  since: number;
  keys: string[];
  admit(): void;
  stopTimer: Cancel;
}

/** The queue before one client. */
export class Admission {
  readonly #whyBusy: () => string;
  readonly #capacity: Capacity;
  /** How many requests may be on their way for now, and how many are. */
  #limit: number;
  #underWay = 0;
  #quickest = Infinity;
  /** By rank. */
  readonly #queues = Object.values(RANKS).map(() => new Set<Waiting>());
  readonly #waitingAt = new SetMap<string, Waiting>();
  readonly #hurried = new SetMap<string, { rank: number }>();

  /** `whyBusy` gives the message for a request that has waited too long. */
  constructor(capacity: Capacity, whyBusy: () => string) {
    this.#capacity = capacity;
    this.#limit = capacity.min;
    this.#whyBusy = whyBusy;
  }

  run<Result>(request: Admitted<Result>): Promise<Result> {
    if (this.#underWay >= this.#limit)
      return this.#turnOf(request).then((timeLeft) => this.#send(request, timeLeft));
    this.#underWay++;
    return this.#send(request, request.timeout);
  }

  /**
   * Until `step` has settled, all requests about `key` count as having this purpose. That takes in the reads that the
   * step needs, and another call's request that it is waiting behind.
   */
  hurry(key: string, purpose: Purpose, step: Promise<unknown>): void {
    if (this.#limit === Infinity) return;
    const hurry = { rank: RANKS[purpose] };
    this.#hurried.add(key, hurry);
    for (const waiting of this.#waitingAt.get(key)) {
      if (hurry.rank < waiting.rank) this.#move(waiting, hurry.rank);
    }
    const end = (): void => this.#hurried.delete(key, hurry);
    step.then(end, end);
  }

  async #send<Result>(request: Admitted<Result>, timeLeft: number): Promise<Result> {
    const [sentAt, limitThen] = [monotonic(), this.#limit];
    try {
      return await request.send(timeLeft);
    } finally {
      this.#underWay--;
      this.#adjustLimit(monotonic() - sentAt, limitThen);
      for (let next = this.#next(); next && this.#underWay < this.#limit; next = this.#next()) {
        this.#underWay++;
        next.admit();
      }
    }
  }

  /**
   * Pipelining hides network latency. But if the server itself is slow, it only makes renewals queue behind other work.
   * A request's delay tells of the limit that it was sent under, so it is scaled to the present one.
   */
  #adjustLimit(took: number, limitThen: number): void {
    const { min, max } = this.#capacity;
    this.#quickest = Math.min(this.#quickest, took);
    const delay = (took - this.#quickest) * Math.max(1, this.#limit / limitThen);
    const helps = delay < MAX_QUEUE_DELAY_MS && this.#queues.some((queue) => queue.size > 0);
    this.#limit = helps ? Math.min(this.#limit + 1, max) : Math.max(this.#limit - 1, min);
  }

  /** Resolves to the time that the request has left. */
  #turnOf({ purpose, keys, timeout }: Admitted<unknown>): Promise<number> {
    const isPipelined = this.#capacity.max > this.#capacity.min;
    const maxWait = timeout * (isPipelined ? SHARE_BEFORE_A_PIPELINE : SHARE_FOR_WAITING);
    return new Promise((resolve, reject) => {
      const waiting: Waiting = {
        rank: RANKS[purpose],
        since: monotonic(),
        keys: keys(),
        admit: () => {
          this.#remove(waiting);
          // After a stall of this process, it has waited for longer, and so has its caller.
          resolve(timeout - Math.min(monotonic() - waiting.since, maxWait));
        },
        stopTimer: Deadlines.single(maxWait, () => {
          this.#remove(waiting);
          reject(new AdapterError(this.#whyBusy(), { isTransient: true, reason: "overloaded" }));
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
      if (monotonic() - waiting.since < MAX_QUEUE_DELAY_MS) break;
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
