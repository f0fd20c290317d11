/**
 * How duplicates learn that a run has ended.
 *
 * However many of a process's calls wait on a key, one loop polls the store for them all. A run in this process wakes
 * that loop directly. One elsewhere publishes its end, if a poll has asked for that in the record. A lost message costs
 * only time, as the next poll finds out.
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
const MAX_POLL_MS = 2000;

interface PolledRecord {
  storeKey: string;
  terms: Terms;
  ask: Ask<OnceOperations>;
}

interface SharedPoll {
  watch: Watch;
  /** With none, the polling ends. */
  waiters: number;
  isOver?: boolean;
}

export class EndNotifier {
  readonly #session: Session;
  readonly #listener: Listener;
  readonly #polls = new Flights<string, void, SharedPoll>();
  readonly #ownRuns = new Flights<string, unknown>((key) => this.#ring(key));

  constructor(session: Session) {
    this.#session = session;
    this.#listener = new Listener(session.store, CHANNEL, {
      onMessage: (key) => this.#ring(key),
      onGap: () => {
        for (const { watch } of this.#polls.allDetails()) watch.ring();
      },
      isNeeded: () => this.#polls.size > 0,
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

  /** Lets the waiters go, as they have their answer, even if the store is down or already has a new run. */
  stopPolling(key: string): void {
    const poll = this.#polls.find(key)?.details;
    if (!poll) return;
    poll.isOver = true;
    poll.watch.ring();
  }

  /** Waits until the key may have no lease, for at most `ms`. It rejects if the store fails for good. */
  async untilEnded(record: PolledRecord, ms: number, signal?: AbortSignal): Promise<void> {
    const key = record.storeKey;
    const found = this.#polls.find(key);
    const poll: SharedPoll = found?.details ?? { watch: new Watch(this.#session.traits), waiters: 0 };
    poll.waiters++;
    const ended =
      found?.flight.join(ignore) ??
      this.#polls.start(key, () => this.#poll(record, poll), poll).flight.promise;
    try {
      if (await settlesWithin(ended, ms, signal)) await ended;
    } finally {
      if (--poll.waiters === 0) poll.watch.ring();
    }
  }

  #ring(key: string): void {
    this.#polls.find(key)?.details.watch.ring();
  }

  async #poll({ storeKey: key, terms, ask }: PolledRecord, poll: SharedPoll): Promise<void> {
    const { store, traits } = this.#session;
    const { isMetered } = traits;
    // A result or a failure must not come and go between two polls.
    const withinTtl = terms.ttl > 0 ? Math.max(MIN_POLL_MS, terms.ttl / 3) : Infinity;
    while (poll.waiters > 0 && !poll.isOver) {
      const isOwn = !!this.#ownRuns.find(key);
      const wantsNotice = !isOwn && !!store.subscribe;
      if (wantsNotice) this.#listener.open();
      // A wait lasts until its own timeout, through any transient fault.
      const leaseLeft = await ask("watch", wantsNotice).catch((error) =>
        isTransient(error) ? Infinity : Promise.reject(error),
      );
      if (leaseLeft === false) return;
      const isHeard = leaseLeft < Infinity && (isOwn || this.#listener.isActive);
      // Nobody announces that a lease has lapsed. Where requests are counted, that waits for the next poll.
      const maxPause = isMetered ? Infinity : Math.min(MAX_POLL_MS, leaseLeft + 1);
      await poll.watch.pause({
        isHeard,
        atMost: Math.min(isHeard ? MAX_POLL_MS : Infinity, maxPause, withinTtl),
      });
    }
  }
}

const notifiers = /* @__PURE__ */ new WeakMap<Session, EndNotifier>();

export function endNotifierOf(session: Session): EndNotifier {
  const notifier = notifiers.get(session) ?? new EndNotifier(session);
  notifiers.set(session, notifier);
  return notifier;
}
