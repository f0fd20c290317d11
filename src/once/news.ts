/**
 * How duplicates learn that a run has ended.
 *
 * However many of a process's calls wait on a key, one watch asks the store for them all. A run in this process
 * ends the watch itself. One elsewhere publishes its end, if a watch has asked for that in the record. A message
 * that is lost costs only time, as the watch also polls.
 */

import { settlesWithin } from "../core/alarm.ts";
import { isTransient } from "../core/faults.ts";
import { Flights } from "../core/flights.ts";
import { ignore } from "../core/waiting.ts";
import { Listener } from "../store/listener.ts";
import { notify } from "../store/notify.ts";
import type { Session } from "../store/session.ts";
import { MIN_POLL_MS, Watch } from "../store/watch.ts";
import type { Ask } from "../work/operations.ts";
import type { OnceOperations, Terms } from "./machine.ts";

/** A message is the key of a record. */
const CHANNEL = "once:ended";
const SLOWEST_POLL = 2000;

interface Watched {
  storeKey: string;
  terms: Terms;
  ask: Ask<OnceOperations>;
}

interface SharedWatch {
  alarm: Watch;
  /** With none, the watch ends. */
  waiters: number;
  isOver?: boolean;
}

export class News {
  readonly #session: Session;
  readonly #listener: Listener;
  readonly #watches = new Flights<string, void, SharedWatch>();
  readonly #ownRuns = new Flights<string, unknown>((key) => this.#ring(key));

  constructor(session: Session) {
    this.#session = session;
    this.#listener = new Listener(session.store, CHANNEL, {
      onMessage: (key) => this.#ring(key),
      onGap: () => {
        for (const { alarm } of this.#watches.allDetails()) alarm.ring();
      },
      isNeeded: () => this.#watches.size > 0,
    });
  }

  /** Runs `work`, which holds the key's lease, and then tells this process's waiters. */
  hold<T>(key: string, work: () => Promise<T>): Promise<T> {
    return this.#ownRuns.start(key, work).flight.promise;
  }

  /** Tells the waiters that a run's end has been stored. */
  announce(key: string, { isAwaited }: { isAwaited: boolean }): void {
    this.#ring(key);
    if (isAwaited) notify(this.#session.store, CHANNEL, key);
  }

  /** Lets the waiters go, as they have their answer, even if the store is away or already has a new run. */
  endWatch(key: string): void {
    const watch = this.#watches.find(key)?.details;
    if (!watch) return;
    watch.isOver = true;
    watch.alarm.ring();
  }

  /** Waits until the key may have no lease, for at most `ms`. It rejects if the store fails for good. */
  async untilEnded(record: Watched, ms: number, signal?: AbortSignal): Promise<void> {
    const key = record.storeKey;
    const found = this.#watches.find(key);
    const watch: SharedWatch = found?.details ?? { alarm: new Watch(this.#session.traits), waiters: 0 };
    watch.waiters++;
    const ended =
      found?.flight.join(ignore) ??
      this.#watches.start(key, () => this.#watch(record, watch), watch).flight.promise;
    try {
      if (await settlesWithin(ended, ms, signal)) await ended;
    } finally {
      if (--watch.waiters === 0) watch.alarm.ring();
    }
  }

  #ring(key: string): void {
    this.#watches.find(key)?.details.alarm.ring();
  }

  async #watch({ storeKey: key, terms, ask }: Watched, watch: SharedWatch): Promise<void> {
    const { store, traits } = this.#session;
    const { isMetered } = traits;
    // A result or a failure must not come and go between two polls.
    const withinTtl = terms.ttl > 0 ? Math.max(MIN_POLL_MS, terms.ttl / 3) : Infinity;
    while (watch.waiters > 0 && !watch.isOver) {
      const isOwn = !!this.#ownRuns.find(key);
      const wantsNews = !isOwn && !!store.subscribe;
      if (wantsNews) this.#listener.open();
      // A wait lasts until its own timeout, through any blip.
      const leaseLeft = await ask("watch", wantsNews).catch((error) =>
        isTransient(error) ? Infinity : Promise.reject(error),
      );
      if (leaseLeft === false) return;
      const isHeard = leaseLeft < Infinity && (isOwn || this.#listener.isActive);
      // Nobody announces that a lease has lapsed. Where requests are counted, that waits for the next poll.
      const longest = isMetered ? Infinity : Math.min(SLOWEST_POLL, leaseLeft + 1);
      await watch.alarm.pause({
        isHeard,
        atMost: Math.min(isHeard ? SLOWEST_POLL : Infinity, longest, withinTtl),
      });
    }
  }
}

const newsBySession = /* @__PURE__ */ new WeakMap<Session, News>();

export function newsOf(session: Session): News {
  const news = newsBySession.get(session) ?? new News(session);
  newsBySession.set(session, news);
  return news;
}
