/** The requests that a call makes of one key's record. */
import { checkSize } from "../../store/guard.ts";
import { fold } from "../../store/lanes.ts";
import type { Store } from "../../store/store.ts";
import { type Stopwatch, stopwatch } from "../../support/clock.ts";
import { escapeUnits, storeKey, unescapeUnits } from "../../support/escape.ts";
import { uniqueId } from "../../support/ids.ts";
import { givingBackIfLost } from "../../support/resend.ts";
import { type Ask, operate } from "../operations.ts";
import { type News, newsOf } from "./news.ts";
import { type Beginning, type OnceOperations, onceSteps, type RunEnd, type Terms } from "./steps.ts";

/** The lease that a call has won. Its age counts from before the request. */
export interface Grant {
  status: "granted";
  token: string;
  fence: number;
  attempt: number;
  age: Stopwatch;
}

/** What a script's JSON would not carry, which is NUL and a lone surrogate, and what looks like an escape. */
const FRAGILE = /\0|[\ud800-\udbff](?![\udc00-\udfff])|(?<![\ud800-\udbff])[\udc00-\udfff]|%(?=[0-9a-f]{4})/g;

export class OnceRecord {
  readonly store: Store;
  /** As the user gave it. */
  readonly key: string;
  readonly storeKey: string;
  readonly terms: Terms;
  readonly ask: Ask<OnceOperations>;
  readonly news: News;

  constructor(store: Store, name: string, key: string, terms: Terms) {
    this.store = store;
    this.key = key;
    this.storeKey = storeKey("once", name, key);
    this.terms = terms;
    this.ask = operate(store, onceSteps, this.storeKey);
    this.news = newsOf(store);
  }

  /** Calls that come together ask as one, so a result crosses the network once. Only the first can win the lease. */
  async begin(fingerprint: string, waitedFor: number): Promise<Grant | Beginning> {
    const token = uniqueId();
    let age: Stopwatch | undefined;
    const lane = storeKey("once-begin", fingerprint, `${waitedFor}`, this.storeKey);
    const reply = await fold(this.store, lane, undefined, async (callers) => {
      age = stopwatch();
      const asking = this.ask("begin", this.terms, token, fingerprint, waitedFor);
      const stored = await givingBackIfLost(asking, this.terms.leaseTtl, () => this.end(token, "unused"));
      const result = "text" in stored ? { ...stored, text: unescapeUnits(stored.text) } : stored;
      return callers.map(() => ({ result }));
    });
    if (reply.status === "running" && reply.token === token && age)
      return { ...reply, status: "granted", age };
    return reply;
  }

  /** False if the record is another run's by now, or is gone. */
  async end(token: string, how: RunEnd, text = ""): Promise<boolean> {
    const stored = escapeUnits(text, FRAGILE);
    checkSize(this.store, this.storeKey, stored);
    const reply = await this.ask("end", this.terms, token, how, stored);
    if (reply === "lost") return false;
    this.news.announce(this.storeKey, { isAwaited: reply === "awaited" });
    return true;
  }
}
