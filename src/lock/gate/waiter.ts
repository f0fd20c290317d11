import { abortable } from "../../core/abort.ts";
import { DRIFT, type Stopwatch, stopwatch } from "../../core/clock.ts";
import { type Cancel, schedule } from "../../core/timers.ts";
import { ignore, within } from "../../core/waiting.ts";
import { MIN_POLL_MS, Watch } from "../../store/watch.ts";
import { Glances, type GlanceTerms } from "./glance.ts";
import type { Recipient } from "./inbox.ts";
import { type Line, lineFor, type Member } from "./line.ts";
import type { DirectGrant, Granted, HostWait, Waiting } from "./requests.ts";
import type { Route } from "./route.ts";

export interface WaitTerms extends GlanceTerms {
  timeLeft(): number;
}

/** The pauses of one call that stands in a gate's queue. */
export class Waiter implements Recipient, Member {
  /** Its turn, once it has that without asking. */
  grant: Granted | undefined;
  readonly #route: Route;
  readonly #terms: WaitTerms;
  readonly #watch: Watch;
  readonly #line: Line;
  #cancelRing: Cancel = ignore;
  /** Present while the store is waiting on its behalf. */
  #hostWait: HostWait | undefined;
  #directGrant: DirectGrant | undefined;

  /** Make it when the gate has first answered "waiting". That request was sent `age` ago. */
  constructor(route: Route, terms: WaitTerms, age: number) {
    const { key, request, heartbeat } = terms;
    const { token } = request;
    this.#route = route;
    this.#terms = terms;
    this.#watch = new Watch(route);
    this.#line = lineFor(route, key, heartbeat);
    this.#line.join(token, this, age);
    route.inbox.add(token, this);
  }

  /**
   * Waits until it is woken, or has another reason to ask again. False if its time is up, and there is none. `age` was
   * started before the request that had this answer.
   */
  async pause(answer: Waiting, age: Stopwatch, signal: AbortSignal | undefined): Promise<boolean> {
    const { plain } = this.#route;
    const timeLeft = this.#terms.timeLeft();
    // A waiter that has just been woken asks once more, however late it is.
    if (timeLeft <= 0 && !this.#watch.hasRung) return false;
    this.#cancelRing();
    if (answer.hostWait) await this.#pauseDuring(answer.hostWait, signal);
    else if (!this.#line.isFirst(this)) await this.#wait(Infinity, signal);
    else if (plain) return this.#pauseGlancing(new Glances(plain, this.#terms, answer, age), signal);
    else await this.#wait(this.#untilAsking(answer), signal);
    this.grant ??= this.#termOfDirectGrant(answer, age);
    return true;
  }

  ring(grant?: DirectGrant): void {
    this.#directGrant = grant ?? this.#directGrant;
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
    const { token } = this.#terms.request;
    this.#route.inbox.waiters.delete(token);
    this.#cancelRing();
    this.#line.leave(token);
  }

  /** Resolves to whether it was woken. */
  #wait(ms: number, signal: AbortSignal | undefined): Promise<boolean> {
    return this.#watch.wait(Math.min(ms, this.#terms.timeLeft()), { signal, keepAlive: true });
  }

  /** A notice may have been long on its way. With too little left of its term, the waiter had better ask. */
  #termOfDirectGrant({ time = Infinity }: Waiting, age: Stopwatch): Granted | undefined {
    if (!this.#directGrant) return undefined;
    const { heartbeat } = this.#terms;
    const { fence, deadline } = this.#directGrant;
    const sinceNow = stopwatch();
    const firstTerm = Math.min(heartbeat, deadline - time - age() * (1 + DRIFT));
    return firstTerm > heartbeat / 2 ? { status: "granted", fence, age: sinceNow, firstTerm } : undefined;
  }

  /** Polls by glances, until one gives a reason to ask. False if its time is up first. */
  async #pauseGlancing(glances: Glances, signal: AbortSignal | undefined): Promise<boolean> {
    const { heartbeat, timeLeft } = this.#terms;
    while (timeLeft() > 0) {
      if (await this.#wait(glances.pauseFor(this.#watch.untilPoll(glances.ahead)), signal)) return true;
      // A glance that has no answer must not cost the place.
      const glancing = within(glances.showReason(), heartbeat / 3, ignore).catch(() => true);
      if (await abortable(glancing, signal)) return true;
    }
    return this.#watch.hasRung;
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
    await this.#wait(untilOverdue, signal);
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
