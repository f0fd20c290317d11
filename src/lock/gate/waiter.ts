import { Alarm } from "../../core/alarm.ts";
import { now } from "../../core/clock.ts";
import { type Cancel, schedule } from "../../core/timers.ts";
import { ignore } from "../../core/waiting.ts";
import { meteredPollPacer, pollPacer, SHORTEST_POLL } from "../../store/polling.ts";
import type { Recipient } from "./inbox.ts";
import { type Line, lineFor, type Member } from "./line.ts";
import type { Granted, Waiting, Watch } from "./requests.ts";
import type { Route } from "./route.ts";

export interface WaitTerms {
  key: string;
  token: string;
  heartbeat: number;
  timeout: number;
}

/** The pauses of one call that stands in a gate's queue. */
export class Waiter implements Recipient, Member {
  /** Its turn, once the store has claimed that for it. */
  grant: Granted | undefined;
  readonly #route: Route;
  readonly #terms: WaitTerms;
  readonly #deadline: number;
  readonly #alarm = new Alarm();
  /** Present once it has a place. */
  #line: Line | undefined;
  #hasMissedNews = false;
  #pace: ((ahead: number) => number) | undefined;
  #cancelRing: Cancel = ignore;
  /** The watch that its pause depends on. */
  #watch: Watch | undefined;

  /** Make it before the first request, as the news of its turn can overtake that request's reply. */
  constructor(route: Route, terms: WaitTerms) {
    this.#route = route;
    this.#terms = terms;
    this.#deadline = now() + terms.timeout;
    route.inbox.waiters.set(terms.token, this);
  }

  /** Whether it has had a place in the queue. */
  get hasPlace(): boolean {
    return !!this.#line;
  }

  get timeLeft(): number {
    return this.#deadline - now();
  }

  /** A waiter that has just been woken asks once more, however late it is. */
  get isOutOfTime(): boolean {
    return !this.#alarm.hasRung && this.timeLeft <= 0;
  }

  /** Waits until it is woken, or has another reason to ask again. The last request was sent `age` ago. */
  pause(answer: Waiting, age: number, signal: AbortSignal | undefined): Promise<unknown> {
    const line = this.#line ?? this.#join(age);
    this.#cancelRing();
    if (answer.watch) return this.#pauseDuring(answer.watch, signal);
    const untilAsking = line.isFirst(this) ? this.#untilAsking(answer) : Infinity;
    return this.#alarm.wait(Math.min(untilAsking, this.timeLeft), { signal, keepAlive: true });
  }

  ring(): void {
    // A store that watches for its turn claims that too, so to ask would waste a request.
    if (!this.#watch) this.#alarm.ring();
  }

  onGap(): void {
    if (this.#line) this.#line.check();
    else this.#hasMissedNews = true;
  }

  lead(): void {
    // Its last answer is out of date. For all that it knows, it is next.
    this.#cancelRing = schedule(this.#untilPollOrBeat(SHORTEST_POLL), () => this.ring());
  }

  stopListening(): void {
    const { token } = this.#terms;
    this.#route.inbox.waiters.delete(token);
    this.#cancelRing();
    this.#line?.leave(token);
  }

  #join(age: number): Line {
    const { key, token, heartbeat } = this.#terms;
    const line = lineFor(this.#route, key, heartbeat);
    this.#line = line;
    line.join(token, this, age);
    if (this.#hasMissedNews) line.check();
    return line;
  }

  async #pauseDuring(watch: Watch, signal: AbortSignal | undefined): Promise<void> {
    this.#watch = watch;
    watch.turn.then((grant) => {
      // A later request has taken this watch's place, and its answer has the news.
      if (this.#watch !== watch) return;
      this.grant = grant;
      this.#alarm.ring();
    });
    // The store ends the watch. The timer is for a connection that dies without a word.
    const untilOverdue = watch.lastsFor + this.#terms.heartbeat / 3;
    await this.#alarm.wait(Math.min(untilOverdue, this.timeLeft), { signal, keepAlive: true });
    this.#watch = undefined;
  }

  /** The time until the first of a line has to ask again, if nobody wakes it. */
  #untilAsking({ ahead, retryIn }: Waiting): number {
    this.#pace ??= this.#route.isMetered ? meteredPollPacer() : pollPacer();
    const untilPoll = this.#untilPollOrBeat(this.#pace(ahead));
    // Nobody announces that a term has run out, so the head of the queue watches for that. A short term that is
    // renewed would use up a metered waiter's requests, so that one leaves it to its next poll, if it has one.
    const watchesTerm = ahead === 0 && (!this.#route.isMetered || untilPoll >= this.timeLeft);
    return watchesTerm ? Math.min(untilPoll, retryIn + 1) : untilPoll;
  }

  /** One that can count on being woken does not poll. */
  #untilPollOrBeat(poll: number): number {
    return Math.min(this.#route.inbox.listen() ? Infinity : poll, this.#terms.heartbeat / 3);
  }
}
