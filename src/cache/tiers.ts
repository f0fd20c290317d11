/** A cache's two tiers, and how they are read. */

import { show } from "../core/checks.ts";
import { isNoTime, positiveDuration } from "../core/duration.ts";
import { storeKey } from "../core/escape.ts";
import { Flights } from "../core/flights.ts";
import { ignore } from "../core/waiting.ts";
import { LocalTier, type Moment, type Subject, type TierHooks, thisMoment } from "../local/tier.ts";
import type { Session } from "../store/session.ts";
import type { ClockBounds } from "../store/store.ts";
import { Found } from "./found.ts";
import { keyOf, labelOf } from "./ids.ts";
import { type Lookup, refreshTime } from "./lookup.ts";
import type { CacheSettings, CallSettings } from "./options.ts";
import { type PendingDeletes, pendingDeletesOn } from "./pending-deletes.ts";
import { type CacheRecord, type Fields, hasLiveLease, type Stamp } from "./record.ts";
import { Records } from "./records.ts";
import { Reporter } from "./reporter.ts";
import { Forecast } from "./scripted/forecast.ts";
import type { Offer, TimeNeeds } from "./scripted/reader.ts";
import { type StoredSignature, variantOf } from "./signature.ts";
import { ALL, DEFAULT_TAGS, hasTags } from "./tags.ts";
import { allMatch, isClearedUnstamped, Tokens, tagsOf } from "./tokens.ts";
import { CacheValues } from "./values.ts";

/** An entry in this process's memory. */
interface LocalCopy {
  found: Found;
  tags: readonly string[];
  signature: StoredSignature | undefined;
  /** Present if it is from a load that did without the store. */
  loadedAt?: Moment;
}

export class Tiers {
  readonly session: Session;
  readonly name: string;
  readonly settings: CacheSettings;
  readonly records: Records;
  /** For work that nobody waits for. */
  readonly backgroundRecords: Records;
  readonly tokens: Tokens;
  /** Present where a read can offer a lease. */
  readonly forecast: Forecast | undefined;
  readonly local: LocalTier<LocalCopy>;
  readonly report: Reporter;
  readonly values: CacheValues;
  /** Goes before an id to make its key in the store. */
  readonly prefix: string;
  /** How long a value is kept after it expires. */
  readonly staleFor: number;
  readonly pendingDeletes: PendingDeletes;
  /** By id, the loaded values that are being stored after their fetch has resolved. A lookup waits for its key's. */
  readonly storing: Flights<string, void> = new Flights<string, void>();
  readonly #timeNeeds: TimeNeeds;

  constructor(session: Session, name: string, settings: CacheSettings, hooks: Omit<TierHooks, "onError">) {
    this.session = session;
    this.name = name;
    this.settings = settings;
    this.prefix = storeKey("cache", name, "");
    this.staleFor = Math.max(settings.staleWhileRevalidate, settings.staleIfError);
    this.#timeNeeds = { margin: settings.refreshAhead, needsEnd: !!settings.local };
    this.report = new Reporter(session, name, settings.onEvent);
    this.values = new CacheValues(name, settings, this.report);
    this.records = new Records(session, { isBackground: false });
    this.backgroundRecords = new Records(session, { isBackground: true });
    this.pendingDeletes = pendingDeletesOn(session);
    this.tokens = new Tokens(this.records, name);
    this.forecast = this.records.writer && new Forecast();
    this.local = new LocalTier(session, this.prefix, settings.local, {
      ...hooks,
      onError: (error, subject) => this.report.error(labelOf(nameOf(subject)), "store", error),
    });
  }

  /** This process's copy, if the call may have it. */
  fromLocal(id: string, call: CallSettings): Found | undefined {
    if (call.force || call.local === false) return undefined;
    let copy = this.local.get(id);
    const variantId = call.signature && variantOf(id, copy?.signature, call.signature);
    if (variantId) copy = this.local.get(variantId);
    if (!copy || (call.tags && !hasTags(copy.tags, call.tags))) return undefined;
    if (this.pendingDeletes.size > 0 && this.#mayBeDeleted(id, copy)) return undefined;
    this.report.localHit(id, call);
    return copy.found;
  }

  /** Whether the call leaves a copy in this process. */
  keepsCopy(call: CallSettings): boolean {
    return !!this.settings.local && call.local !== false;
  }

  /** Whether the breaker lets a call through. One with `patience` may ask until the store has failed for that long. */
  mayAskStore(patience?: number): boolean {
    this.report.breaker();
    return this.session.breaker.admits(this.settings.coolDown, patience);
  }

  /** Reads a key's record and its tokens. A value that has been expired for `staleFor` is no hit. */
  lookUp(id: string, call: CallSettings, staleFor = 0, offer?: Offer): Promise<Lookup> {
    if (!this.mayAskStore(call.force ? this.session.patience : 0)) return Promise.resolve(this.#unread(call));
    return this.lookUpAnyway(id, call, staleFor, offer);
  }

  /** As `lookUp`, whatever the breaker says. */
  async lookUpAnyway(id: string, call: CallSettings, staleFor = 0, offer?: Offer): Promise<Lookup> {
    const asOf = thisMoment();
    const tokens = this.tokens.recall(call.functionTag);
    const key = this.prefix + id;
    const { session } = this;
    let asking: Promise<unknown> | undefined;
    // A forced load is a write, and so waits through a blip.
    const answerTo = <T>(request: Promise<T>): Promise<T> => {
      asking = request;
      return call.force ? request : session.unlessSilent("read", key, request);
    };
    let record: CacheRecord;
    try {
      const storing = this.storing.size > 0 && this.storing.find(id);
      if (storing) await answerTo(storing.flight.join(ignore));
      const reading = this.records.look(key, this.#timeNeeds, offer);
      const learning = this.tokens.learn(call.tags ?? DEFAULT_TAGS, tokens);
      record = await answerTo(learning ? Promise.all([reading, learning]).then(([read]) => read) : reading);
      if (!allMatch(record.stamps, tokens)) await answerTo(this.tokens.confirm(record.stamps, tokens));
    } catch (error) {
      asking?.then(() => session.breaker.measure(() => this.records.read(key)), ignore);
      this.report.storeFailure(labelOf(id, call), error);
      return { ...this.#unread(call), asOf, failure: error };
    } finally {
      this.report.breaker();
    }
    if (this.pendingDeletes.hasEndedSince(asOf)) return this.lookUpAnyway(id, call, staleFor);
    if (this.pendingDeletes.size > 0 && this.#awaitsDelete(id, record, call)) return this.#unread(call);
    if (record.error) this.report.error(labelOf(id, call), "value", record.error);

    const lookup: Lookup = { asOf, tokens, record, isCurrent: false, lacksTag: false, hit: undefined };
    if (!allMatch(record.stamps, tokens)) return lookup;
    if (call.functionTag && isClearedUnstamped(record.stamps, call.functionTag, tokens)) return lookup;
    const { value, signature, now } = record;
    const overdue = value ? now.earliest - value.freshUntil : Infinity;
    const variantId = variantOf(id, signature, call.signature);
    if (!variantId) {
      lookup.lacksTag = !!call.tags && !hasTags(tagsOf(record.stamps), call.tags);
      lookup.isCurrent = !lookup.lacksTag;
    } else if (overdue < this.staleFor || hasLiveLease(record)) {
      lookup.variantId = variantId;
    }

    // The local tier finds a variant as the store does, by way of the first entry.
    const needsValue = lookup.isCurrent || (!!lookup.variantId && this.keepsCopy(call));
    if (!needsValue || !value || overdue >= staleFor) return lookup;
    const decoded = this.values.decode(labelOf(id, call), value.body);
    const found = decoded instanceof Found ? decoded : await decoded;
    if (!found) return lookup;
    if (lookup.isCurrent)
      lookup.hit = { found, overdue, isDueForRefresh: now.earliest >= refreshTime(value, this.settings) };
    if (this.keepsCopy(call)) this.keepCopy(id, found, asOf, record, call);
    return lookup;
  }

  /** Whether a delete that has failed concerns this record. As the store answers again, that is then sent at once. */
  #awaitsDelete(id: string, { stamps }: CacheRecord, call: CallSettings): boolean {
    const pending = this.#pendingDeletesOf(id, [...(call.tags ?? []), ...tagsOf(stamps)]);
    for (const key of pending) this.pendingDeletes.sendNow(key);
    return pending.length > 0;
  }

  /** A copy that was loaded after the last such delete is served through the outage. */
  #mayBeDeleted(id: string, { tags, loadedAt }: LocalCopy): boolean {
    if (loadedAt && !this.pendingDeletes.hasBegunSince(loadedAt)) return false;
    return this.#pendingDeletesOf(id, tags).length > 0;
  }

  #pendingDeletesOf(id: string, tags: readonly string[]): string[] {
    const tokenKeys = [ALL, ...tags].map((tag) => this.tokens.prefix + tag);
    return [this.prefix + id, ...tokenKeys].filter((key) => this.pendingDeletes.has(key));
  }

  /** The key of an entry's record, or of a token's. */
  storeKeyOf(subject: Subject): string {
    return (subject.kind === "key" ? this.prefix : this.tokens.prefix) + nameOf(subject);
  }

  #unread(call: CallSettings): Lookup {
    return { asOf: thisMoment(), tokens: this.tokens.recall(call.functionTag), isCurrent: false };
  }

  /** Copies a record's value into the local tier, until the store has to be asked about it again. */
  keepCopy(
    id: string,
    found: Found,
    asOf: Moment,
    { value, stamps, signature, now }: CacheRecord,
    call: CallSettings,
  ): void {
    if (!value) return;
    const tags = tagsOf(stamps);
    if (call.functionTag) tags.push(call.functionTag);
    this.putLocally(id, { found, tags, signature }, asOf, refreshTime(value, this.settings) - now.latest);
  }

  putLocally(id: string, copy: LocalCopy, asOf: Moment, ttl: number): void {
    if (ttl <= 0) return;
    copy.found.keepLocally(this.settings.local ?? {});
    this.local.put(id, copy, asOf, { ttl, tags: copy.tags });
  }

  /** The ttl of one value. 0 means that it is not to be kept. */
  ttlOf(id: string, value: unknown, call: CallSettings): number {
    const { ttl = this.settings.ttl, maxTtl = Infinity } = call;
    const given = typeof ttl === "number" ? ttl : this.#readTtl(labelOf(id, call), ttl(value, keyOf(id)));
    const whole = Math.min(given, maxTtl);
    return this.settings.jitter ? whole * (1 - Math.random() * this.settings.jitter) : whole;
  }

  /** Checks what a `ttl` function has returned. A fixed ttl was checked with the options. */
  #readTtl(label: string, given: unknown): number {
    if (isNoTime(given)) return 0;
    return positiveDuration(given, "ttl()", `store ${show(label)} in cache ${show(this.name)}`);
  }

  /** The fields of a record that holds a new value. */
  fieldsOf(body: string, ttl: number, stamps: Stamp[], { latest }: ClockBounds): Partial<Fields> {
    const freshUntil = latest + ttl;
    return { value: { body, ttl, freshUntil }, stamps, keepUntil: freshUntil + this.staleFor };
  }
}

/** A key's id, or a tag. */
export function nameOf(subject: Subject): string {
  return subject.kind === "all" ? ALL : subject.name;
}
