/** A cache's two tiers, and everything that reads or writes them apart from a load. */

import { LocalTier, type Moment, mark, type TierSettings, type Topic } from "../store/local-tier.ts";
import type { ClockBounds, Store } from "../store/store.ts";
import { show } from "../support/checks.ts";
import { lifetime } from "../support/duration.ts";
import { StoreError } from "../support/errors.ts";
import { storeKey } from "../support/escape.ts";
import { emit } from "../support/events.ts";
import { Breaker } from "./breaker.ts";
import type { Entry, Fields, Stamps } from "./entry.ts";
import { type Call, encode, type Settings } from "./options.ts";
import { Records } from "./records.ts";
import { ALL, type Known, matches, Tokens, tagsOf } from "./tokens.ts";
import type { CacheEvent, CacheStats } from "./types.ts";

/** A value, and its encoded form if it is one that can be stored. */
export interface Found {
  value: unknown;
  text?: string;
}

/** What the store said about a key, in answer to requests sent after `asOf`. */
export interface View {
  asOf: Moment;
  known: Known;
  /** Nothing if the store could not be read. */
  entry?: Entry;
  /** Whether the entry's tokens still hold. If not, neither its value nor its lease counts. */
  isCurrent?: boolean;
  found?: Found;
  /** How long ago the value expired: negative while it is fresh. */
  overdue: number;
}

export const UNTAGGED: readonly string[] = [ALL];

/** A user's key as the tiers know it. One `~` in front marks the keys that `wrap` makes. */
export function idOf(key: string): string {
  return key[0] === "~" ? `~${key}` : key;
}

export function keyOf(id: string): string {
  return id.startsWith("~~") ? id.slice(1) : id;
}

export class Tiers {
  readonly settings: Settings;
  readonly records: Records;
  readonly tokens: Tokens;
  readonly local: LocalTier<Found>;
  /** Goes before an id to make its key in the store. */
  readonly prefix: string;
  /** How long a value is kept after it expires. */
  readonly staleFor: number;
  readonly counts: Omit<CacheStats, "localSize" | "isListening"> = {
    localHits: 0,
    storeHits: 0,
    staleHits: 0,
    misses: 0,
    loads: 0,
    errors: 0,
  };
  readonly #breaker: Breaker;

  constructor(store: Store, name: string, settings: Settings, hooks: Partial<TierSettings>) {
    this.settings = settings;
    this.prefix = storeKey("cache", name, "");
    this.staleFor = Math.max(settings.staleWhileRevalidate, settings.staleIfError);
    this.#breaker = new Breaker(settings.coolDown, (isOpen) =>
      emit(settings.onEvent, { type: "breaker", isOpen }),
    );
    this.records = new Records(store, this.#breaker);
    this.tokens = new Tokens(this.records, name);
    this.local = new LocalTier(store, this.prefix, { max: 0, ttl: 0, ...settings.local, ...hooks });
  }

  hit(id: string, source: "local" | "store" | "stale"): void {
    if (source === "local") this.counts.localHits++;
    else this.counts[source === "store" ? "storeHits" : "staleHits"]++;
    if (this.settings.onEvent) emit(this.settings.onEvent, { type: "hit", key: keyOf(id), source });
  }

  miss(id: string): void {
    this.counts.misses++;
    emit(this.settings.onEvent, { type: "miss", key: keyOf(id) });
  }

  report(id: string, source: Extract<CacheEvent, { type: "error" }>["source"], error: unknown): void {
    this.counts.errors++;
    emit(this.settings.onEvent, { type: "error", key: keyOf(id), source, error });
  }

  /** Reports a failure of the store, which a cache outlives. Any other error is the caller's. */
  survive(id: string, error: unknown): void {
    if (!(error instanceof StoreError)) throw error;
    this.report(id, "store", error);
  }

  fromLocal(id: string): Found | undefined {
    const found = this.local.get(id);
    if (found) this.hit(id, "local");
    return found;
  }

  /** Reads an entry and its tokens. A value that has been expired for `staleFor` is left out. */
  async look(id: string, call: Call, staleFor = 0): Promise<View> {
    const { tokens } = this;
    const view: View = { asOf: mark(), known: tokens.recall(), overdue: Infinity };
    if (!this.#breaker.admits()) return view;
    let entry: Entry;
    try {
      const reading = this.records.read(this.prefix + id);
      const learning = tokens.learn(call.tags ?? UNTAGGED, view.known);
      entry = learning ? (await Promise.all([reading, learning]))[0] : await reading;
      view.isCurrent = matches(entry.stamps, view.known) || (await tokens.confirm(entry.stamps, view.known));
    } catch (error) {
      this.survive(id, error);
      return view;
    }
    view.entry = entry;
    if (entry.error) this.report(id, "value", entry.error);
    const overdue = entry.now.earliest - entry.freshUntil;
    if (!view.isCurrent || !entry.freshUntil || overdue >= staleFor) return view;
    view.found = await this.decode(id, entry.body);
    if (!view.found) return view;
    view.overdue = overdue;
    if (this.settings.local && call.local !== false) this.keep(id, view.found, view.asOf, entry);
    return view;
  }

  /** Resolves to nothing, and reports, if the codec or the schema refuses the text. */
  async decode(id: string, text: string): Promise<Found | undefined> {
    const { codec, schema, local } = this.settings;
    try {
      const value = codec.decode(text);
      if (!schema) return { value, text };
      const result = await schema["~standard"].validate(value);
      if (!result.issues)
        return { value: result.value, text: local?.clone ? codec.encode(result.value) : text };
      throw new TypeError(`Cannot read ${show(id)}: its value fails the schema`, { cause: result.issues });
    } catch (error) {
      this.report(id, "value", error);
      return undefined;
    }
  }

  /** When a fresh value is due for a refresh. It has the first half of its life in peace. */
  dueAt({ freshUntil, ttl }: Pick<Fields, "freshUntil" | "ttl">): number {
    return freshUntil - Math.min(this.settings.refreshAhead, ttl / 2);
  }

  /** Copies an entry into the local tier, until the store has to be asked about it again. */
  keep(id: string, found: Found, asOf: Moment, entry: Entry): void {
    this.local.put(id, found, asOf, this.dueAt(entry) - entry.now.latest, tagsOf(entry.stamps));
  }

  /** The ttl of one value. */
  ttlOf(id: string, value: unknown, { ttl = this.settings.ttl }: Call): number {
    const whole =
      typeof ttl === "number" ? ttl : lifetime(ttl(value, keyOf(id)), "ttl()", `cache ${show(id)}`);
    return this.settings.jitter ? whole * (1 - Math.random() * this.settings.jitter) : whole;
  }

  fieldsOf(body: string, ttl: number, stamps: Stamps, { latest }: ClockBounds): Partial<Fields> {
    return { body, ttl, stamps, freshUntil: latest + ttl, keepUntil: latest + ttl + this.staleFor };
  }

  set(id: string, value: unknown, call: Call): Promise<void> {
    const body = encode(this.settings, value);
    const ttl = this.ttlOf(id, value, call);
    const refusal = async (): Promise<never> => {
      throw new StoreError(`Cannot write ${show(id)}: the store has been failing, and was not asked`);
    };
    const prepare = async () => {
      const stamps = await this.tokens.hold(call.tags ?? UNTAGGED, ttl + this.staleFor);
      return (now: ClockBounds) => this.fieldsOf(body, ttl, stamps, now);
    };
    return this.#publish(
      "key",
      id,
      this.#breaker.admits() ? this.records.overwrite(this.prefix + id, prepare) : refusal(),
    );
  }

  /** A delete is too important to be spared a store that may have recovered, so it ignores the breaker. */
  delete(topic: Topic, name: string): Promise<void> {
    const write = topic === "key" ? this.records.overwrite(this.prefix + name) : this.tokens.replace(name);
    return this.#publish(topic, name, write);
  }

  async #publish(topic: Topic, name: string, write: Promise<void>): Promise<void> {
    await write.finally(() => this.local.drop(topic, name));
    await this.local.announce(topic, name)?.catch((error) => this.report(name, "store", error));
  }
}
