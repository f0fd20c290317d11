import { type Cancel, schedule } from "../../core/timers.ts";
import { ignore } from "../../core/waiting.ts";
import { MIN_POLL_MS, Watch } from "../../store/watch.ts";
import type { Recipient } from "./inbox.ts";
import { type Line, lineFor, type Member } from "./line.ts";
import type { Granted, HostWait, Waiting } from "./requests.ts";
import type { Route } from "./route.ts";

export interface WaitTerms {
  key: string;
  token: string;
  heartbeat: number;
  timeLeft(): number;
}

/** The pauses of one call that stands in a gate's queue. */
export class Waiter implements Recipient, Member {
  /** Its turn, once the store has claimed that for it. */
  grant: Granted | undefined;
  readonly #route: Route;
  readonly #terms: WaitTerms;
  readonly #watch: Watch;
  readonly #line: Line;
  #cancelRing: Cancel = ignore;
  /** Present while the store is waiting on its behalf. */
  #hostWait: HostWait | undefined;

  /** Make it when the gate has first answered "waiting". That request was sent `age` ago. */
  constructor(route: Route, terms: WaitTerms, age: number) {
    const { key, token, heartbeat } = terms;
    this.#route = route;
    this.#terms = terms;
    this.#watch = new Watch(route);
    this.#line = lineFor(route, key, heartbeat);
    this.#line.join(token, this, age);
    route.inbox.add(token, this);
  }

  /** A waiter that has just been woken asks once more, however late it is. */
  get isOutOfTime(): boolean {
    return !this.#watch.hasRung && this.#terms.timeLeft() <= 0;
  }

  /** Waits until it is woken, or has another reason to ask again. */
  pause(answer: Waiting, signal: AbortSignal | undefined): Promise<unknown> {
    this.#cancelRing();
    if (answer.hostWait) return this.#pauseDuring(answer.hostWait, signal);
    const untilAsking = this.#line.isFirst(this) ? this.#untilAsking(answer) : Infinity;
    return this.#watch.wait(Math.min(untilAsking, this.#terms.timeLeft()), { signal, keepAlive: true });
  }

  ring(): void {
    // During a `HostWait` the store claims the turn itself, so asking would waste a request.
    if (!this.#hostWait) this.#watch.ring();
  }

  onGap(): void {
    this.#line.check();
  }

  lead(): void {
    // Its last answer is out of date, and it may be next, so it asks again soon.
    this.#cancelRing = schedule(this.#untilPollOrBeat(MIN_POLL_MS), () => this.ring());
  }

  stopListening(): void {
    const { token } = this.#terms;
    this.#route.inbox.waiters.delete(token);
    this.#cancelRing();
    this.#line.leave(token);
  }

  async #pauseDuring(hostWait: HostWait, signal: AbortSignal | undefined): Promise<void> {
    this.#hostWait = hostWait;
    hostWait.turn.then((grant) => {
      // A later request has replaced this wait, and its answer will have any grant.
      if (this.#hostWait !== hostWait) return;
      this.grant = grant;
      this.#watch.ring();
    });
    // The store ends the wait. The timer is for a connection that dies silently.
    const untilOverdue = hostWait.lastsFor + this.#terms.heartbeat / 3;
    await this.#watch.wait(Math.min(untilOverdue, this.#terms.timeLeft()), { signal, keepAlive: true });
    this.#hostWait = undefined;
  }

  /** The time until the first of a line has to ask again, if nobody wakes it. */
  #untilAsking({ ahead, retryIn }: Waiting): number {
    const untilPoll = this.#untilPollOrBeat(this.#watch.untilPoll(ahead));
    // Nobody announces that a term has run out, so the head of the queue wakes at that time. A short term that is
    // renewed would use up a metered waiter's requests, so such a waiter leaves it to its next poll, if it has one.
    const wakesAtTermEnd = ahead === 0 && (!this.#route.isMetered || untilPoll >= this.#terms.timeLeft());
    return wakesAtTermEnd ? Math.min(untilPoll, retryIn + 1) : untilPoll;
  }

  /** One that can count on being woken does not poll. */
  #untilPollOrBeat(poll: number): number {
    return Math.min(this.#route.inbox.listen() ? Infinity : poll, this.#terms.heartbeat / 3);
  }
}
