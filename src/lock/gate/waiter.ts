import { pollPacer } from "../../store/polling.ts";
import { Alarm } from "../../support/alarm.ts";
import { now } from "../../support/clock.ts";
import type { Inbox } from "./inbox.ts";
import type { Waiting } from "./requests.ts";

/** The pauses of one call that stands in a gate's queue. */
export class Waiter {
  readonly #inbox: Inbox;
  readonly #token: string;
  readonly #heartbeat: number;
  readonly #deadline: number;
  readonly #alarm = new Alarm();
  #pace: ((ahead: number) => number) | undefined;

  /** Make it before the first request, as the news of its turn can overtake that request's reply. */
  constructor(inbox: Inbox, token: string, { heartbeat, timeout }: { heartbeat: number; timeout: number }) {
    this.#inbox = inbox;
    this.#token = token;
    this.#heartbeat = heartbeat;
    this.#deadline = now() + timeout;
    inbox.alarms.set(token, this.#alarm);
  }

  /** A waiter that has just been woken asks once more, however late it is. */
  get isOutOfTime(): boolean {
    return !this.#alarm.hasRung && now() >= this.#deadline;
  }

  /** Waits until it is woken, or until it has another reason to ask again. */
  pause({ ahead, retryIn }: Waiting, signal: AbortSignal | undefined): Promise<unknown> {
    this.#pace ??= pollPacer();
    const poll = this.#pace(ahead);
    const untilPoll = this.#inbox.listen() ? Infinity : poll;
    const untilHeartbeat = this.#heartbeat / 3;
    // Nobody announces that a term has run out, so the head of the queue watches for that.
    const untilExpiry = ahead === 0 ? retryIn + 1 : Infinity;
    const untilTimeout = this.#deadline - now();
    const ms = Math.min(untilPoll, untilHeartbeat, untilExpiry, untilTimeout);
    return this.#alarm.wait(ms, { signal, keepAlive: true });
  }

  stopListening(): void {
    this.#inbox.alarms.delete(this.#token);
  }
}
