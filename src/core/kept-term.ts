/**
 * A holder's side of a term: the time for which a store has granted it a lock, a batch or a load.
 *
 * A term counts from before the request that won or renewed it was sent, so it ends here before it does in
 * the store. It is read from the clock and not left to a timer, so a frozen process knows at once when it thaws.
 */

import { isCausedBy } from "./causes.ts";
import { show } from "./checks.ts";
import { type Stopwatch, stopwatch } from "./clock.ts";
import { LockLostError } from "./errors.ts";
import { logError } from "./log.ts";
import { failAndResend, retryInBackground } from "./resend.ts";
import { type Cancel, schedule } from "./timers.ts";
import { ignore } from "./waiting.ts";

export interface TermOptions {
  /** These two say what is held, in the error that tells of its loss. The noun's default is "Lock". */
  noun?: string;
  name: string;
  /** In milliseconds, as granted and as `keepRenewing` renews it. */
  length: number;
  /** Started before the request that won the term was sent. */
  age: Stopwatch;
  /** What was granted, if that is less than `length`. The term is then renewed at once. */
  firstTerm?: number;
  /** The longest that renewals can keep it. Default: no limit. */
  maxHold?: number;
  /** Whether it may still be renewed after it has run out. That suits a term that only avoids duplicate work. */
  canRevive?: boolean;
  /** Asks the store for `ms` more from now. False if the store no longer has the term. */
  renew(ms: number): Promise<boolean>;
  onRenewed?(): void;
  onLost?(error: LockLostError): void;
  /**
   * Hears of each failure that has no caller: a renewal by `keepRenewing`, and the `giveBack` of `keepDuring`.
   * Without `onLost`, it also hears of a loss that the work's own error hides. Default: they are logged.
   */
  onError?(error: unknown): void;
}

/** Tells the store that a term is over. `isResend` says that an earlier try failed, and may have landed. */
export type Ending<T> = (context: { isResend: boolean }) => Promise<T>;

/** As shares of the term: the time between two renewals, and the pause after one that failed. */
const RENEW_INTERVAL_SHARE = 1 / 3;
const RETRY_PAUSE_SHARE = 1 / 10;
const MAX_RETRY_PAUSE_MS = 1000;
/** A timer that is later than the first was held up. The second is long enough for the event loop to turn. */
const ON_TIME_MS = 5;
const READ_ANSWER_MS = 10;

export class KeptTerm {
  /** Why it was lost, once it has been. */
  loss: LockLostError | undefined;
  readonly #options: TermOptions;
  /** The term runs out when `#age()` reaches `#length`. */
  #age: Stopwatch;
  #length: number;
  /** "ending" lasts until the store has confirmed the end. */
  #phase: "held" | "ending" | "ended" = "held";
  #controller: AbortController | undefined;
  #stopExpiryTimer: Cancel = ignore;
  #stopRenewing: Cancel = ignore;
  /** Present while the renewal of a `firstTerm` is on its way. It never rejects. */
  #extending: Promise<void> | undefined;
  /** The latest renewal, until it is answered. The store may have the term for that long, even once it is lost here. */
  #unanswered: { age: Stopwatch; length: number } | undefined;

  constructor(options: TermOptions) {
    this.#options = options;
    this.#age = options.age;
    this.#length = options.firstTerm ?? options.length;
    if (options.firstTerm) this.#extend(options.firstTerm);
  }

  /**
   * Present if the first term ran out while this process was blocked. The answer to its renewal may lie unread, so it is
   * neither held nor lost until this has resolved.
   */
  get doubt(): Promise<void> | undefined {
    return this.#extending && this.hasRunOut ? this.#extending : undefined;
  }

  /**
   * The milliseconds that it surely has left: 0 once it has run out, been lost or been ended. The first look
   * after it has run out is what makes it lost, and aborts the signal.
   */
  get left(): number {
    if (this.loss || this.#phase !== "held") return 0;
    const left = this.#length - this.#age();
    if (left <= 0 && !this.#mayRevive())
      this.lose(this.#untilMaxHold() < 1 ? "its maxHold ran out" : "its term ran out");
    return Math.max(0, left);
  }

  /** Whether its time has passed, even if it was ended before that. */
  get hasRunOut(): boolean {
    return this.#age() >= this.#length;
  }

  /** Aborts with `loss`. Ending the term does not abort it. */
  get signal(): AbortSignal {
    // Most work never looks at the signal, and a controller costs more than the rest of a term.
    this.#controller ??= new AbortController();
    if (this.loss) this.#controller.abort(this.loss);
    this.#checkExpiry();
    return this.#controller.signal;
  }

  /** Makes the term last at least `ms` from now. False if it is over. */
  async renew(ms: number = this.#options.length): Promise<boolean> {
    const isRenewed = await this.#renew(ms);
    if (isRenewed) this.#options.onRenewed?.();
    return isRenewed;
  }

  /** Sends one renewal in each third of the term, until it is lost or ended. */
  keepRenewing(): void {
    this.#renewAfter(this.#currentLength() * RENEW_INTERVAL_SHARE - this.#age());
  }

  /** Keeps renewing while `work` runs. If that fails, the term ends with `giveBack`. Otherwise the caller ends it. */
  async keepDuring<T>(work: () => T | PromiseLike<T>, giveBack: Ending<unknown>): Promise<T> {
    this.keepRenewing();
    try {
      return await work();
    } catch (error) {
      await this.end(giveBack).catch((failure) => this.#report(failure));
      if (this.loss && !this.#options.onLost && !isCausedBy(error, this.loss)) this.#report(this.loss);
      throw error;
    }
  }

  /**
   * Stops renewing, and settles as the first call of `send` does. After a transient fault it goes on trying in the
   * background while the term lasts, as others would have to wait all that time. So then the error says that its
   * outcome is unknown.
   */
  async end<T>(send: Ending<T>): Promise<T> {
    const isResend = this.#phase !== "held";
    if (!isResend) this.#phase = "ending";
    this.#stopTimers();
    try {
      const result = await send({ isResend });
      this.#phase = "ended";
      return result;
    } catch (error) {
      failAndResend(error, () => {
        if (!isResend) this.#resend(send);
      });
    }
  }

  lose(why: string): void {
    const { noun = "Lock", name } = this.#options;
    const loss = new LockLostError(`${noun} ${show(name)} was lost: ${why}`);
    this.loss = loss;
    this.#stopTimers();
    this.#controller?.abort(loss);
    this.#options.onLost?.(loss);
  }

  async #renew(ms: number): Promise<boolean> {
    if (!this.#isRenewable()) return false;
    const age = stopwatch();
    const length = Math.min(ms, this.#untilMaxHold());
    this.#unanswered = { age, length };
    const isRenewed = await this.#options.renew(length);
    if (this.#unanswered?.age === age && (!isRenewed || this.#isRenewable())) this.#unanswered = undefined;
    if (!this.#isRenewable()) return false;
    if (!isRenewed) {
      this.lose("the store no longer has it");
      return false;
    }
    if (length - age() > this.left) {
      this.#age = age;
      this.#length = length;
    }
    return true;
  }

  /** Renews a first term. If this process is blocked past its end, it gets a moment to read the answer. */
  #extend(firstTerm: number): void {
    this.#extending = new Promise((resolve) => {
      const end = (): void => {
        cancel();
        this.#extending = undefined;
        if (this.#controller || this.hasRunOut) this.#checkExpiry();
        resolve();
      };
      const onTime = (): void => {
        if (this.#age() < firstTerm + ON_TIME_MS) end();
        else cancel = schedule(READ_ANSWER_MS, end, { keepAlive: true });
      };
      let cancel = schedule(firstTerm - this.#age(), onTime, { keepAlive: true });
      this.#renew(this.#options.length)
        .then(
          () => this.keepRenewing(),
          (error) => this.#onRenewalFailed(error),
        )
        .then(end);
    });
  }

  #mayRevive(): boolean {
    return !!(this.#options.canRevive || this.#extending);
  }

  #isRenewable(): boolean {
    return this.left > 0 || (this.#mayRevive() && !this.loss && this.#phase === "held");
  }

  /** That of the first term, until a renewal has landed. */
  #currentLength(): number {
    const { firstTerm, length } = this.#options;
    return firstTerm === this.#length ? firstTerm : length;
  }

  #untilMaxHold(): number {
    const { maxHold = Infinity, age } = this.#options;
    return maxHold - age();
  }

  #renewAfter(ms: number): void {
    this.#stopRenewing();
    if (!this.loss && this.#phase === "held") this.#stopRenewing = schedule(ms, () => this.#renewNow());
  }

  #renewNow(): void {
    const { left } = this;
    this.#checkExpiry();
    const lastsUntilMaxHold = left >= this.#untilMaxHold() - 1;
    if (lastsUntilMaxHold) return;
    // A renewal may never be answered, so schedule the next one without waiting for this one.
    this.#renewAfter(this.#currentLength() * RENEW_INTERVAL_SHARE);
    this.renew().catch((error) => this.#onRenewalFailed(error));
  }

  #onRenewalFailed(error: unknown): void {
    // Once the store has confirmed the end, its client may well have been closed.
    if (this.#phase !== "ended") this.#report(error);
    this.#renewAfter(Math.min(this.#currentLength() * RETRY_PAUSE_SHARE, MAX_RETRY_PAUSE_MS));
  }

  #report(error: unknown): void {
    const { onError } = this.#options;
    if (onError) onError(error);
    else logError(KeptTerm, "A lease was not kept or given back", error);
  }

  #resend(send: Ending<unknown>): void {
    const renewal = this.#unanswered;
    const left = Math.max(this.#length - this.#age(), renewal ? renewal.length - renewal.age() : 0);
    retryInBackground(left, async () => {
      if (this.#phase === "ended" || (this.loss && !this.#unanswered)) return;
      await send({ isResend: true });
      this.#phase = "ended";
    });
  }

  /** Reads the clock again when the term is due to run out, so that the signal aborts on time. */
  #checkExpiry(): void {
    this.#stopExpiryTimer();
    const { left } = this;
    if (left > 0) this.#stopExpiryTimer = schedule(left, () => this.#checkExpiry());
  }

  #stopTimers(): void {
    this.#stopExpiryTimer();
    this.#stopRenewing();
  }
}
