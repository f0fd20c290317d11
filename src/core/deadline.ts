/**
 * Time limits on what another machine does.
 *
 * When this process has been blocked or paused, its clock says that the time is up, while the reply that it is waiting
 * for lies unread or its request unsent. So if the timer fires late, a short grace period is added. Without a stall, a
 * limit ends just when it would have.
 */
import { monotonic, quickNow, type Stopwatch, stopwatch } from "./clock.ts";
import { workCanVanish } from "./flight.ts";
import { type Cancel, Timer, type TimerOptions } from "./timers.ts";
import { ignore } from "./waiting.ts";

/** A process that stalls again and again must still give up in the end. */
const MAX_GRACE_PERIODS = 3;
/** A timer of a process that is running may be this late. */
const ON_TIME_MS = 5;
/** A process that is only busy is a little late, and should not wait much longer for a store that is down. */
const GRACE_PER_LATE_MS = 10;

const maxGraceOf = (ms: number): number => Math.floor(ms / 5);

/** The deadlines that were set in one millisecond. A burst of requests then reads the clock once. */
interface Group {
  setAt: number;
  due: number;
  /** One that is cancelled leaves a hole. */
  members: ((() => void) | undefined)[];
  left: number;
  previous: Group | undefined;
  next: Group | undefined;
}

/**
 * Deadlines of one length, which share a timer. To set and clear one for each request would cost more than all the rest
 * of it. So the timer is left running after the last deadline is cancelled, and no longer keeps the process alive.
 */
export class Deadlines {
  readonly #ms: number;
  readonly #options: TimerOptions;
  /** The ends of a list, in the order in which they are due. A Set that is emptied at each request costs far more. */
  #first: Group | undefined;
  #latest: Group | undefined;
  #timer: Timer | undefined;
  #timerDue = 0;
  #gracePeriods = 0;

  constructor(ms: number, options: TimerOptions = { keepAlive: true, withoutContext: true }) {
    this.#ms = ms;
    this.#options = options;
  }

  /** Calls `giveUp` when the time is up, unless that is cancelled. Without timers, it never does. */
  add(giveUp: () => void): Cancel {
    if (this.#ms === Infinity) return ignore;
    // In workerd a timer ends with the request that set it, so each deadline needs its own.
    if (workCanVanish()) return Deadlines.single(this.#ms, giveUp, this.#options);
    const group = this.#groupForNow();
    const place = group.members.push(giveUp) - 1;
    group.left++;
    return () => {
      if (!group.members[place]) return;
      group.members[place] = undefined;
      if (--group.left !== 0) return;
      this.#remove(group);
      if (!this.#first && !this.#timer?.keepAlive(false)) this.#stop();
    };
  }

  /** One deadline with a timer of its own, for a finite `ms`. */
  static single(ms: number, giveUp: () => void, options: TimerOptions = {}): Cancel {
    const own = new Deadlines(ms, options);
    own.#groupForNow().members.push(giveUp);
    return () => own.#stop();
  }

  #groupForNow(): Group {
    const setAt = quickNow();
    const previous = this.#latest;
    if (previous?.setAt === setAt) return previous;
    const time = monotonic();
    const group: Group = { setAt, due: time + this.#ms, members: [], left: 0, previous, next: undefined };
    this.#latest = group;
    if (previous) {
      previous.next = group;
      return group;
    }
    this.#first = group;
    const firesInTime = time < this.#timerDue && this.#timerDue <= group.due;
    const isReused = firesInTime && this.#timer?.keepAlive(!!this.#options.keepAlive);
    if (!isReused) this.#wait(time, this.#ms, 0);
    return group;
  }

  #wait(time: number, ms: number, gracePeriods: number): void {
    this.#stop();
    this.#timerDue = time + ms;
    this.#gracePeriods = gracePeriods;
    try {
      this.#timer = new Timer(ms, () => this.#onTime(), this.#options);
    } catch {
      // workerd's module scope has no timers.
    }
  }

  #stop(): void {
    this.#timer?.cancel();
    this.#timer = undefined;
  }

  #onTime(): void {
    const time = Math.max(monotonic(), this.#timerDue);
    const late = time - this.#timerDue;
    const isAnyDue = (this.#first?.due ?? Infinity) <= time;
    this.#timer = undefined;
    if (isAnyDue && late > ON_TIME_MS && this.#gracePeriods < MAX_GRACE_PERIODS) {
      const grace = Math.min(late * GRACE_PER_LATE_MS, maxGraceOf(this.#ms));
      this.#wait(time, grace, this.#gracePeriods + 1);
      return;
    }
    const expired: Group[] = [];
    for (let group = this.#first; group && group.due <= time; group = this.#first) {
      this.#remove(group);
      group.left = 0;
      expired.push(group);
    }
    const next = this.#first;
    if (next) this.#wait(time, next.due - time, 0);
    for (const { members } of expired) for (const giveUp of members) giveUp?.();
  }

  #remove(group: Group): void {
    const { previous, next } = group;
    if (previous) previous.next = next;
    else this.#first = next;
    if (next) next.previous = previous;
    else this.#latest = previous;
    group.previous = undefined;
    group.next = undefined;
  }
}

/**
 * A limit for a loop, which asks the returned function whether its time is up. The last fifth is a grace period, which
 * starts when the loop first finds that the rest has passed.
 */
export function pollDeadline(ms: number, elapsed: Stopwatch): () => boolean {
  const grace = maxGraceOf(ms);
  let inGracePeriod: Stopwatch | undefined;
  return () => {
    if (elapsed() < ms - grace) return false;
    inGracePeriod ??= stopwatch();
    return inGracePeriod() >= grace;
  };
}
