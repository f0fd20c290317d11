/**
 * This process's copies, and the notifications that keep them coherent.
 *
 * A copy's age counts from before the request that read or wrote it was sent, so `ttl` bounds its staleness whatever
 * becomes of notifications. An answer to a request sent before the last known change is not kept.
 */

import { now, type Stopwatch, stopwatch } from "../core/clock.ts";
import { isTransient } from "../core/faults.ts";
import { uniqueId } from "../core/ids.ts";
import { retryInBackground } from "../core/resend.ts";
import { Listener } from "../store/listener.ts";
import { notify } from "../store/notify.ts";
import type { Session } from "../store/session.ts";
import type { LocalSettings } from "./options.ts";
import { TagIndex } from "./tag-index.ts";

/** A point in this process's history. A clock alone cannot order two of them, as it may stand still. */
export interface Moment {
  order: number;
  age: Stopwatch;
}

let moments = 0;

export function thisMoment(): Moment {
  return { order: ++moments, age: stopwatch() };
}

/** What a change is about. */
export type Subject = { kind: "key" | "tag"; name: string } | { kind: "all" };

export const EVERYTHING: Subject = { kind: "all" };

/** The notification of a change, for a write that can publish it in the same request. */
export interface Notice {
  text: string;
  isSent: boolean;
}

export interface TierHooks {
  /** Something has changed, or may have. */
  onChange?(subject: Subject): void;
  /** Whether the subscription is wanted even while the tier is empty. */
  isNeeded?(): boolean;
  /** A notification was not sent, or the subscription has failed. */
  onError(error: unknown, subject: Subject): void;
}

interface Slot<Copy> {
  copy: Copy;
  /** `order` and `age` are the moment at which the copy was known to be current. It is served for `ttl` from then. */
  order: number;
  age: Stopwatch;
  ttl: number;
  isUsed: boolean;
}

const MAX_REMEMBERED_CHANGES = 4096;
/** The longest that a subscription is kept for a tier that it has emptied. */
const MAX_REFILL_MS = 3_600_000;
/** A tier that keeps nothing still sends and hears notifications. */
const NO_COPIES: LocalSettings = { max: 0, ttl: 0 };

/** On the channel, a change to everything is one to the empty tag. */
function printNotice(sender: string, subject: Subject): string {
  return subject.kind === "all" ? `${sender} tag ` : `${sender} ${subject.kind} ${subject.name}`;
}

/** A notice that is not understood may be about anything. */
function parseNotice(message: string): { sender?: string; subject: Subject } {
  const [, sender, kind, name] = /^(\S+) (key|tag) (.*)$/s.exec(message) ?? [];
  return { sender, subject: name ? { kind: kind === "key" ? "key" : "tag", name } : EVERYTHING };
}

export class LocalTier<Copy> {
  readonly listener: Listener;
  readonly #session: Session;
  readonly #channel: string;
  readonly #settings: LocalSettings;
  readonly #hooks: TierHooks;
  readonly #slots = new Map<string, Slot<Copy>>();
  readonly #tags = new TagIndex();
  /** The order of each key's last change. Those that are not listed last changed at `#allChangedAt`, or before. */
  readonly #changedAt = new Map<string, number>();
  #allChangedAt = 0;
  /** The start of a subscription empties the tier, which must not in turn end the subscription. */
  #refillBy = 0;
  #sender: string | undefined;

  constructor(session: Session, channel: string, given: LocalSettings | undefined, hooks: TierHooks) {
    const settings = given ?? NO_COPIES;
    this.#session = session;
    this.#channel = channel;
    this.#settings = settings;
    this.#hooks = hooks;
    this.listener = new Listener(session.store, channel, {
      isBackground: true,
      onMessage: (message) => {
        const { sender, subject } = parseNotice(message);
        if (!sender || sender !== this.#sender) this.drop(subject);
      },
      onGap: () => {
        if (this.size > 0) this.#refillBy = now() + Math.min(settings.ttl, MAX_REFILL_MS);
        this.drop(EVERYTHING);
      },
      isNeeded: () => {
        for (const key of this.#slots.keys()) if (this.#freshSlot(key)) return true;
        return now() < this.#refillBy || !!hooks.isNeeded?.();
      },
      onError: (error) => hooks.onError(error, EVERYTHING),
    });
  }

  get size(): number {
    return this.#slots.size;
  }

  get(key: string): Copy | undefined {
    const slot = this.#freshSlot(key);
    if (!slot) return undefined;
    slot.isUsed = true;
    if (!this.listener.isActive) this.listener.open();
    return slot.copy;
  }

  /** Keeps a copy that was right at `asOf`, for the tier's ttl from then or for its own if that is shorter. */
  put(key: string, copy: Copy, asOf: Moment, own: { ttl?: number; tags?: readonly string[] } = {}): void {
    const { max } = this.#settings;
    const { ttl = Infinity, tags = [] } = own;
    if (max === 0 || ttl <= 0 || this.hasChanged(key, asOf)) return;
    const slots = this.#slots;
    const hasNewerCopy = (slots.get(key)?.order ?? 0) > asOf.order;
    if (hasNewerCopy) return;
    slots.delete(key);
    if (slots.size >= max) this.#evict(max - Math.floor(max / 32));
    slots.set(key, {
      copy,
      order: asOf.order,
      age: asOf.age,
      ttl: Math.min(ttl, this.#settings.ttl),
      isUsed: false,
    });
    this.#tags.set(key, tags);
    this.#refillBy = 0;
    this.listener.open();
  }

  /** Whether this process knows of a change since `moment` that may concern `key`. */
  hasChanged(key: string, moment: Moment): boolean {
    return (this.#changedAt.get(key) ?? this.#allChangedAt) > moment.order;
  }

  /** Drops this process's copies. */
  drop(subject: Subject): void {
    if (subject.kind === "all") {
      this.#slots.clear();
      this.#tags.clear();
    } else if (subject.kind === "tag") {
      for (const key of this.#tags.keysWith(subject.name)) this.#remove(key);
    } else {
      this.#remove(subject.name);
      this.#changedAt.set(subject.name, ++moments);
    }
    // The tags of an answer that is still on its way are not known, so a tag may concern any key.
    if (subject.kind !== "key" || this.#changedAt.size > MAX_REMEMBERED_CHANGES) {
      this.#changedAt.clear();
      this.#allChangedAt = ++moments;
    }
    this.#hooks.onChange?.(subject);
  }

  noticeOf(subject: Subject): Notice {
    this.#sender ??= uniqueId();
    return { text: printNotice(this.#sender, subject), isSent: false };
  }

  /** Tells the other processes to drop theirs. It resolves after its first try, and goes on in the background. */
  announce(subject: Subject): Promise<void> | undefined {
    const { store, patience } = this.#session;
    const { text } = this.noticeOf(subject);
    return store.publish?.(this.#channel, text).catch((error) => {
      if (isTransient(error)) retryInBackground(patience, async () => store.publish?.(this.#channel, text));
      this.#hooks.onError(error, subject);
    });
  }

  /** As `announce`, for a caller that does not wait. */
  announceInBackground(subject: Subject): void {
    notify(this.#session.store, this.#channel, this.noticeOf(subject).text, (error) =>
      this.#hooks.onError(error, subject),
    );
  }

  #remove(key: string): void {
    this.#slots.delete(key);
    this.#tags.delete(key);
  }

  /**
   * Drops the oldest copies, several at a time because finding the front of a large Map is slow. One that was used
   * since the last eviction gets a second chance, so a hit moves nothing.
   */
  #evict(below: number): void {
    for (const [key, slot] of this.#slots) {
      if (this.#slots.size < below) return;
      this.#slots.delete(key);
      if (slot.isUsed) this.#slots.set(key, slot);
      else this.#tags.delete(key);
      slot.isUsed = false;
    }
  }

  #freshSlot(key: string): Slot<Copy> | undefined {
    const slot = this.#slots.get(key);
    if (!slot || slot.age() < slot.ttl) return slot;
    this.#remove(key);
    return undefined;
  }
}
