/** A cache's two tiers, and everything that reads or writes them apart from a load. */
import { LocalTier, type Moment, type Subject, type TierHooks, thisMoment } from "../store/local-tier.ts";
import { patienceOf } from "../store/patience.ts";
import type { ClockBounds, Store } from "../store/store.ts";
import { show } from "../support/checks.ts";
import { isNoTime, positiveDuration } from "../support/duration.ts";
import { storeKey } from "../support/escape.ts";
import { Breaker } from "./breaker.ts";
import { CacheValues, Found } from "./found.ts";
import { keyOf } from "./ids.ts";
import { type Lookup, refreshTime } from "./lookup.ts";
import type { CacheSettings, CallSettings } from "./options.ts";
import type { CacheRecord, Fields, Stamp } from "./record.ts";
import { type FieldsAt, Records } from "./records.ts";
import { Reporter } from "./reporter.ts";
import { RequestLine } from "./request-line.ts";
import { notAsked, Requests } from "./requests.ts";
import { ALL, allMatch, isClearedUnstamped, Tokens, tagsOf } from "./tokens.ts";

export const DEFAULT_TAGS: readonly string[] = [ALL];

export class Tiers {
  readonly name: string;
  readonly settings: CacheSettings;
  readonly records: Records;
  /** For work that nobody waits for. */
  readonly backgroundRecords: Records;
  readonly line: RequestLine = new RequestLine();
  readonly tokens: Tokens;
  readonly local: LocalTier<Found>;
  readonly report: Reporter;
  readonly values: CacheValues;
  /** Goes before an id to make its key in the store. */
  readonly prefix: string;
  /** How long a value is kept after it expires. */
  readonly staleFor: number;
  readonly #breaker: Breaker;

  constructor(store: Store, name: string, settings: CacheSettings, hooks: Omit<TierHooks, "onError">) {
    this.name = name;
    this.settings = settings;
    this.prefix = storeKey("cache", name, "");
    this.staleFor = Math.max(settings.staleWhileRevalidate, settings.staleIfError);
    this.report = new Reporter(store, name, settings.onEvent);
    this.values = new CacheValues(name, settings, this.report);
    this.#breaker = new Breaker(settings.coolDown, (isOpen) => this.report.breaker(isOpen));
    this.records = new Records(new Requests(store, this.line, this.#breaker));
    this.backgroundRecords = new Records(
      new Requests(store, this.line, this.#breaker, { isBackground: true }),
    );
    this.tokens = new Tokens(this.records, name);
    this.local = new LocalTier(store, this.prefix, settings.local, {
      ...hooks,
      onError: (error, subject) => this.report.error(nameOf(subject), "store", error),
    });
  }

  /** This process's copy, if the call may have it. */
  fromLocal(id: string, call: CallSettings): Found | undefined {
    if (call.force || call.local === false) return undefined;
    const found = this.local.get(id);
    if (found) this.report.hit(id, "local");
    return found;
  }

  /** Whether the call leaves a copy in this process. */
  keepsCopy(call: CallSettings): boolean {
    return !!this.settings.local && call.local !== false;
  }

  /** Reads a key's record and its tokens. A value that has been expired for `staleFor` is no hit. */
  lookUp(id: string, call: CallSettings, staleFor = 0): Promise<Lookup> {
    if (!this.#breaker.admits()) return Promise.resolve(this.#unread(call));
    return this.lookUpAnyway(id, call, staleFor);
  }

  /** As `lookUp`, whatever the breaker says. */
  async lookUpAnyway(id: string, call: CallSettings, staleFor = 0): Promise<Lookup> {
    const asOf = thisMoment();
    const tokens = this.tokens.recall(call.functionTag);
    let record: CacheRecord;
    let isCurrent: boolean;
    try {
      const reading = this.records.read(this.prefix + id);
      const learning = this.tokens.learn(call.tags ?? DEFAULT_TAGS, tokens);
      if (learning) await Promise.all([reading, learning]);
      record = await reading;
      isCurrent = allMatch(record.stamps, tokens) || (await this.tokens.confirm(record.stamps, tokens));
      if (call.functionTag) isCurrent &&= !isClearedUnstamped(record.stamps, call.functionTag, tokens);
    } catch (error) {
      this.report.storeFailure(id, error);
      this.#breaker.backdate(asOf.age());
      return { asOf, tokens, isCurrent: false, failure: error };
    }
    if (record.error) this.report.error(id, "value", record.error);

    const lookup: Lookup = { asOf, tokens, record, isCurrent, hit: undefined };
    const { value, now } = record;
    if (!isCurrent || !value) return lookup;
    const overdue = now.earliest - value.freshUntil;
    const decoded = overdue < staleFor ? this.values.decode(id, value.body) : undefined;
    const found = decoded instanceof Found ? decoded : await decoded;
    if (!found) return lookup;
    lookup.hit = { found, overdue, isDueForRefresh: now.earliest >= refreshTime(value, this.settings) };
    if (this.keepsCopy(call)) this.keepCopy(id, found, asOf, record, call);
    return lookup;
  }

  #unread(call: CallSettings): Lookup {
    return { asOf: thisMoment(), tokens: this.tokens.recall(call.functionTag), isCurrent: false };
  }

  /** Copies a record's value into the local tier, until the store has to be asked about it again. */
  keepCopy(
    id: string,
    found: Found,
    asOf: Moment,
    { value, stamps, now }: CacheRecord,
    call: CallSettings,
  ): void {
    if (!value) return;
    const tags = tagsOf(stamps);
    if (call.functionTag) tags.push(call.functionTag);
    this.putLocally(id, found, asOf, { ttl: refreshTime(value, this.settings) - now.latest, tags });
  }

  putLocally(id: string, found: Found, asOf: Moment, own: { ttl: number; tags?: readonly string[] }): void {
    this.local.put(id, found.keepLocally(this.settings.local ?? {}), asOf, own);
  }

  /** The ttl of one value. 0 means that it is not to be kept. */
  ttlOf(id: string, value: unknown, { ttl = this.settings.ttl }: CallSettings): number {
    const whole = typeof ttl === "number" ? ttl : this.#readTtl(id, ttl(value, keyOf(id)));
    return this.settings.jitter ? whole * (1 - Math.random() * this.settings.jitter) : whole;
  }

  /** Checks what a `ttl` function has returned. A fixed ttl was checked with the options. */
  #readTtl(id: string, given: unknown): number {
    if (isNoTime(given)) return 0;
    return positiveDuration(given, "ttl()", `store ${show(keyOf(id))} in cache ${show(this.name)}`);
  }

  /** The fields of a record that holds a new value. */
  fieldsOf(body: string, ttl: number, stamps: Stamp[], { latest }: ClockBounds): Partial<Fields> {
    const freshUntil = latest + ttl;
    return { value: { body, ttl, freshUntil }, stamps, keepUntil: freshUntil + this.staleFor };
  }

  set(id: string, value: unknown, call: CallSettings): Promise<void> {
    const body = this.values.encode(id, value);
    const ttl = this.ttlOf(id, value, call);
    if (ttl === 0) return this.delete({ kind: "key", name: id });
    const prepare = async (): Promise<FieldsAt> => {
      const stamps = await this.tokens.stamp(call.tags ?? DEFAULT_TAGS, ttl + this.staleFor);
      return (now) => this.fieldsOf(body, ttl, stamps, now);
    };
    return this.#change({ kind: "key", name: id }, async () => {
      if (!this.#breaker.admits(patienceOf(this.records.store))) throw notAsked("write", id);
      return this.records.overwrite(this.prefix + id, prepare);
    });
  }

  /** A delete ignores the breaker, as the store may have recovered. */
  delete(subject: Subject): Promise<void> {
    const name = nameOf(subject);
    return this.#change(subject, () =>
      subject.kind === "key" ? this.records.overwrite(this.prefix + name) : this.tokens.replace(name),
    );
  }

  /** Writes to the store, and then drops the copies of every process. */
  async #change(subject: Subject, write: () => Promise<void>): Promise<void> {
    try {
      await write();
    } finally {
      this.local.drop(subject);
    }
    await this.local.announce(subject);
  }
}

function nameOf(subject: Subject): string {
  return subject.kind === "all" ? ALL : subject.name;
}
