/**
 * Spares requests the wait for a store that is down, or for one server of a cluster.
 *
 * A call waits through a blip, as any feature's does. But once one has given up, with no answer to any other meanwhile,
 * the store counts as down. Calls then fail at once with that error, and now and then one is sent as a trial, without
 * retries. Any answer ends the outage.
 *
 * The session's breaker would not do. It is for reads, so a store that refuses every write never opens it.
 */
import { settlesWithin } from "../core/alarm.ts";
import { now } from "../core/clock.ts";
import { isTransient, withOutcome } from "../core/faults.ts";
import { Flights } from "../core/flights.ts";
import { ignore, within } from "../core/waiting.ts";

/** How long calls wait for a trial, and how soon one that hangs is followed by another. */
const TRIAL_WAIT_MS = 50;
const TRIAL_INTERVAL_MS = 500;
/** After this long without a sign of the outage, the store is likely to be back, and a trial gets the time to show it. */
const STALE_AFTER_MS = 2000;
const STALE_TRIAL_WAIT_MS = 800;

export class Outage {
  /** Counts answers, so that a call can tell whether any has come while it was failing. */
  answers = 0;
  #fault: unknown;
  #failedAt = 0;
  readonly #trials = new Flights<"trial", unknown, { startedAt: number; waitUntil: number }>();

  get isOn(): boolean {
    return !!this.#fault;
  }

  onAnswer(): void {
    this.answers++;
    this.#fault = undefined;
  }

  /** `answers` is as it was when the call was sent. One that fails quickly by itself starts no outage. */
  onFailure(error: unknown, answers: number, sentAt: number): void {
    const time = now();
    if (answers !== this.answers || (!this.isOn && time - sentAt < TRIAL_INTERVAL_MS)) return;
    this.#fault = isTransient(error) ? error : undefined;
    this.#failedAt = time;
  }

  /**
   * Makes a call while the outage is on. `send` has to report to `onAnswer` or `onFailure`. If a trial is answered after
   * its caller has been told that it failed, that answer goes to `onLate`.
   */
  async attempt<T>(send: (isTrial: boolean) => Promise<T>, onLate: (answer: T) => unknown): Promise<T> {
    const [fault, time, trial] = [this.#fault, now(), this.#trials.find("trial")];
    if (trial && time < Math.max(trial.details.startedAt + TRIAL_INTERVAL_MS, trial.details.waitUntil)) {
      const timeLeft = trial.details.waitUntil - time;
      if (timeLeft > 0) await settlesWithin(trial.flight.join(ignore), timeLeft);
      if (this.isOn) throw withOutcome(fault, { outcomeUnknown: false });
      return send(false);
    }
    const wait = time - this.#failedAt > STALE_AFTER_MS ? STALE_TRIAL_WAIT_MS : TRIAL_WAIT_MS;
    const sending = send(true);
    this.#trials.start("trial", () => sending.catch(ignore), { startedAt: time, waitUntil: time + wait });
    // A trial that hangs is a sign of the outage. One that has vanished with its request is none.
    within(sending, STALE_TRIAL_WAIT_MS, ignore, { keepAlive: false }).catch(() => {
      this.#failedAt = now();
    });
    if (await settlesWithin(sending, wait)) return sending;
    sending.then(onLate, ignore);
    throw withOutcome(fault, { outcomeUnknown: true });
  }
}
