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
  readonly #pauses: Watch;
  readonly #line: Line;
  #cancelRing: Cancel = ignore;
  /** The watch that its pause depends on. */
  #watch: HostWait | undefined;

  /** Make it when the gate has first answered "waiting". That request was sent `age` ago. */
  constructor(route: Route, terms: WaitTerms, age: number) {
    const { key, token, heartbeat } = terms;
    this.#route = route;
    this.#terms = terms;
    this.#pauses = new Watch(route);
    this.#line = lineFor(route, key, heartbeat);
    this.#line.join(token, this, age);
    route.inbox.add(token, this);
  }

  /** A waiter that has just been woken asks once more, however late it is. */
  get isOutOfTime(): boolean {
    return !this.#pauses.hasRung && this.#terms.timeLeft() <= 0;
  }

  /** Waits until it is woken, or has another reason to ask again. */
  pause(answer: Waiting, signal: AbortSignal | undefined): Promise<unknown> {
    this.#cancelRing();
    if (answer.watch) return this.#pauseDuring(answer.watch, signal);
    const untilAsking = this.#line.isFirst(this) ? this.#untilAsking(answer) : Infinity;
    return this.#pauses.wait(Math.min(untilAsking, this.#terms.timeLeft()), { signal, keepAlive: true });
  }

  ring(): void {
    // A store that watches for its turn claims that too, so to ask would waste a request.
    if (!this.#watch) this.#pauses.ring();
  }

  onGap(): void {
    this.#line.check();
  }

  lead(): void {
    // Its last answer is out of date. For all that it knows, it is next.
    this.#cancelRing = schedule(this.#untilPollOrBeat(MIN_POLL_MS), () => this.ring());
  }

  stopListening(): void {
    const { token } = this.#terms;
    this.#route.inbox.waiters.delete(token);
    this.#cancelRing();
    this.#line.leave(token);
  }

  async #pauseDuring(watch: HostWait, signal: AbortSignal | undefined): Promise<void> {
    this.#watch = watch;
    watch.turn.then((grant) => {
      // A later request has taken this watch's place, and its answer has the news.
      if (this.#watch !== watch) return;
      this.grant = grant;
      this.#pauses.ring();
    });
    // The store ends the watch. The timer is for a connection that dies without a word.
    const untilOverdue = watch.lastsFor + this.#terms.heartbeat / 3;
    await this.#pauses.wait(Math.min(untilOverdue, this.#terms.timeLeft()), { signal, keepAlive: true });
    this.#watch = undefined;
  }

  /** The time until the first of a line has to ask again, if nobody wakes it. */
  #untilAsking({ ahead, retryIn }: Waiting): number {
    const untilPoll = this.#untilPollOrBeat(this.#pauses.untilPoll(ahead));
    // Nobody announces that a term has run out, so the head of the queue watches for that. A short term that is
    // renewed would use up a metered waiter's requests, so that one leaves it to its next poll, if it has one.
    const watchesTerm = ahead === 0 && (!this.#route.isMetered || untilPoll >= this.#terms.timeLeft());
    return watchesTerm ? Math.min(untilPoll, retryIn + 1) : untilPoll;
  }

  /** One that can count on being woken does not poll. */
  #untilPollOrBeat(poll: number): number {
    return Math.min(this.#route.inbox.listen() ? Infinity : poll, this.#terms.heartbeat / 3);
  }
}
