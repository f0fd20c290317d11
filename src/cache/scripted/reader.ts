/**
 * Reads a cache's records by script, which can do two things that a plain read cannot.
 *
 * It can take a load's lease if it finds the key free, so that a miss needs no request for that. And it can leave out the
 * clock where the value is fresh whatever the time, which matters where each command is billed.
 */
import { stopwatch } from "../../core/clock.ts";
import type { ScriptPort } from "../../store/backend.ts";
import { recordTtl } from "../../store/receipts.ts";
import type { Session } from "../../store/session.ts";
import type { ClockBounds } from "../../store/store.ts";
import {
  BLANK,
  type CacheRecord,
  type Fields,
  merged,
  parseCacheRecord,
  printCacheRecord,
} from "../record.ts";
import { landingFor } from "./landing.ts";
import { lookScript } from "./lua.ts";

/** A lease that goes with a read. */
export interface Offer {
  /** The record that it may replace. Default: it lands only if there is none. */
  over: CacheRecord | undefined;
  /** Is called as the read is sent, and not at all if that is shared. It gives nothing if there can be no lease. */
  fieldsAt(now: ClockBounds): Partial<Fields> | undefined;
}

/** What the reader of an entry needs to know of the time. A token's needs nothing. */
export interface TimeNeeds {
  /** How long before its end a value ceases to be a plain hit. */
  margin: number;
  /** Whether it also has to know for how long a value is fresh. */
  needsEnd: boolean;
}

const LOOK = /* @__PURE__ */ lookScript();
/** A reply that is no record. */
const NEWS = /^@(\d*)( taken)?$/;
const NO_NEWS = "@";
const NEVER = 1e16;

export class ScriptReader {
  readonly #session: Session;
  readonly #port: ScriptPort;

  constructor(session: Session, port: ScriptPort) {
    this.#session = session;
    this.#port = port;
  }

  /** Whether every read had better go this way. */
  get readsAll(): boolean {
    return this.#port.readsByScript;
  }

  /** The record's `now` is no closer than `needs` asks for. */
  async read(key: string, needs?: TimeNeeds, offer?: Offer): Promise<CacheRecord> {
    const reading = this.#inTurn(key, "record", () => this.#readOrTake(key, offer));
    const needsClock = needs && !this.#port.clockOf(key)?.recent();
    const [text, freshPast] = needsClock
      ? await Promise.all([reading, this.#readClock(key, needs)])
      : [await reading];

    const clock = this.#port.clockOf(key);
    const recent = clock?.recent();
    const record = parseCacheRecord(
      key,
      text,
      recent ?? clock?.rough() ?? { earliest: Date.now(), latest: Date.now() },
    );
    // The record may have changed between the two requests.
    const isShownFresh = !!record.value && record.value.freshUntil > (freshPast ?? Infinity);
    return recent || !needs || isShownFresh ? record : { ...record, now: await this.#session.store.now(key) };
  }

  /** Resolves to the record's text. */
  async #readOrTake(key: string, offer: Offer | undefined): Promise<string | undefined> {
    const lease = offer && this.#print(key, offer);
    const reply = await this.#send(key, lease?.request ?? "");
    if (reply[0] !== "@") return reply;
    const news = NEWS.exec(reply);
    if (!news) return reply;
    return news[2] && lease?.text;
  }

  #print(key: string, offer: Offer): { request: string; text: string } | undefined {
    const { horizon, patience } = this.#session;
    const { now, from, until } = landingFor(this.#port, key, patience);
    const leased = offer.fieldsAt(now);
    if (!leased) return undefined;
    const fields = merged(offer.over ?? BLANK, leased);
    const text = printCacheRecord(fields);
    const ttl = Math.ceil(recordTtl(fields.keepUntil - now.earliest, horizon));
    return { request: `offer ${from} ${until} ${ttl}\n${offer.over?.text ?? ""}\t${text}`, text };
  }

  /**
   * Has the clock read beside the record, unless a value is there that is fresh past some time, to which it then resolves.
   * If that is only this machine's date, the store must bear it out, by still having a record that ends with its value.
   */
  async #readClock(key: string, needs: TimeNeeds): Promise<number | undefined> {
    if (!this.readsAll) return void (await this.#session.store.now(key));
    const rough = this.#port.clockOf(key)?.rough();
    const freshPast = freshPastOf(needs, rough);
    const request = `clock ${freshPast} ${rough ? 0 : this.#session.horizon}`;
    const reply = await this.#inTurn(key, request, () => this.#send(key, request));
    return reply === NO_NEWS ? freshPast : undefined;
  }

  #inTurn<T>(key: string, what: string, send: () => Promise<T>): Promise<T> {
    const { backpressure } = this.#session;
    return backpressure.add("read", key, (resolve, reject) => send().then(resolve, reject), `${what} ${key}`);
  }

  async #send(key: string, request: string): Promise<string> {
    const sinceSent = stopwatch();
    const [reply = ""] = await this.#session.requests.send(
      "read",
      key,
      this.#port.run,
      LOOK,
      key,
      [],
      [request],
    );
    const time = reply[0] === "@" && NEWS.exec(reply)?.[1];
    if (time) this.#port.clockOf(key)?.note(Number(time), sinceSent);
    return reply;
  }
}

/** A value that is fresh past this time is a plain hit. */
function freshPastOf({ margin, needsEnd }: TimeNeeds, rough: ClockBounds | undefined): number {
  if (rough) return Math.min(Math.ceil(rough.latest + margin), NEVER);
  return margin > 0 || needsEnd ? NEVER : Date.now();
}
