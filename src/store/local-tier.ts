/**
 * This process's copies, and the notifications that keep them coherent.
 *
 * A copy's age counts from before the request that vouched for it was sent, so `ttl` bounds its staleness
 * whatever becomes of notifications. An answer to a request sent before the last known change is not kept.
 */

import { now, stopwatch } from "../support/clock.ts";
import { uniqueId } from "../support/ids.ts";
import { Listener } from "./listener.ts";
import type { Store } from "./store.ts";

/** A point in this process's history. A clock alone cannot order two of them, as it may stand still. */
export interface Moment {
  order: number;
  age(): number;
}

let moments = 0;

export function mark(): Moment {
  return { order: ++moments, age: stopwatch() };
}

export interface TierSettings {
  /** 0 for a tier that only listens. */
  max: number;
  ttl: number;
  /** One key has changed, or any may have. */
  onChange?(key?: string): void;
  /** Whether the subscription is wanted even while the tier is empty. */
  isNeeded?(): boolean;
}

interface Slot<Copy> {
  copy: Copy;
  age(): number;
  life: number;
  tags: readonly string[];
  isUsed: boolean;
}

/** What a change is about: a key, or a tag, where the empty tag is on everything. */
export type Topic = "key" | "tag";

const REMEMBERED_CHANGES = 4096;

export class LocalTier<Copy> {
  readonly listener: Listener;
  readonly #store: Store;
  readonly #channel: string;
  readonly #settings: TierSettings;
  readonly #slots = new Map<string, Slot<Copy>>();
  readonly #changedAt = new Map<string, number>();
  #allChangedAt = 0;
  /** The start of a subscription empties the tier, which must not in turn end the subscription. */
  #refillBy = 0;
  #sender: string | undefined;

  constructor(store: Store, channel: string, settings: TierSettings) {
    this.#store = store;
    this.#channel = channel;
    this.#settings = settings;
    this.listener = new Listener(store, channel, {
      onMessage: (message) => {
        const [, sender, topic, name = ""] = /^(\S+) (key|tag) (.*)$/s.exec(message) ?? [];
        if (!sender || sender !== this.#sender) this.drop((topic ?? "tag") as Topic, name);
      },
      onChange: () => {
        if (this.size > 0) this.#refillBy = now() + settings.ttl;
        this.drop("tag", "");
      },
      isNeeded: () => {
        for (const key of this.#slots.keys()) if (this.#live(key)) return true;
        return now() < this.#refillBy || !!settings.isNeeded?.();
      },
    });
  }

  get size(): number {
    return this.#slots.size;
  }

  get(key: string): Copy | undefined {
    const slot = this.#live(key);
    if (!slot) return undefined;
    slot.isUsed = true;
    if (!this.listener.isActive) this.listener.open();
    return slot.copy;
  }

  /** Keeps a copy that was right at `asOf`, for `life` from then at most. */
  put(key: string, copy: Copy, asOf: Moment, life: number = Infinity, tags: readonly string[] = []): void {
    const { max, ttl } = this.#settings;
    if (!max || life <= 0 || this.hasChanged(key, asOf)) return;
    const slots = this.#slots;
    slots.delete(key);
    if (slots.size >= max) this.#evict(max - (max >> 5));
    slots.set(key, { copy, age: asOf.age, life: Math.min(life, ttl), tags, isUsed: false });
    this.#refillBy = 0;
    this.listener.open();
  }

  /** Whether this process knows of a change since `moment` that may concern `key`. */
  hasChanged(key: string, moment: Moment): boolean {
    return (this.#changedAt.get(key) ?? this.#allChangedAt) > moment.order;
  }

  drop(topic: Topic, name: string): void {
    if (topic === "key") {
      this.#slots.delete(name);
      this.#changedAt.set(name, ++moments);
    } else
      for (const [key, { tags }] of this.#slots) if (!name || tags.includes(name)) this.#slots.delete(key);
    if (topic === "tag" || this.#changedAt.size > REMEMBERED_CHANGES) {
      this.#changedAt.clear();
      this.#allChangedAt = ++moments;
    }
    this.#settings.onChange?.(topic === "key" ? name : undefined);
  }

  /** Tells the other processes to drop their copies. */
  announce(topic: Topic, name: string): Promise<void> | undefined {
    this.#sender ??= uniqueId();
    return this.#store.publish?.(this.#channel, `${this.#sender} ${topic} ${name}`);
  }

  /**
   * Drops the oldest copies, several at a time because finding the front of a large Map is slow. One that
   * was used since its last turn gets another, so a hit moves nothing.
   */
  #evict(below: number): void {
    for (const [key, slot] of this.#slots) {
      if (this.#slots.size < below) return;
      this.#slots.delete(key);
      if (slot.isUsed) this.#slots.set(key, slot);
      slot.isUsed = false;
    }
  }

  #live(key: string): Slot<Copy> | undefined {
    const slot = this.#slots.get(key);
    if (!slot || slot.age() < slot.life) return slot;
    this.#slots.delete(key);
    return undefined;
  }
}
