/** The requests that a call makes of one key's record. */

import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { escapeUnits, storeKey, unescapeUnits } from "../core/escape.ts";
import { uniqueId } from "../core/ids.ts";
import { ownerIn, ownerOn, signatureOf } from "../core/owner.ts";
import { givingBackIfLost } from "../core/resend.ts";
import { checkSize } from "../store/guard.ts";
import type { Session } from "../store/session.ts";
import { type Ask, operate } from "../work/operations.ts";
import { type EndNotifier, endNotifierOf } from "./end-notifier.ts";
import { onceLua } from "./lua.ts";
import { type Beginning, type OnceOperations, onceSteps, type RunEnd, type Terms } from "./machine.ts";
import type { OnceStatus } from "./types.ts";

/** The lease that a call has won. Its age counts from before the request. */
export interface OnceGrant {
  status: "granted";
  token: string;
  fence: number;
  attempt: number;
  age: Stopwatch;
}

/** What a script's JSON would not carry, which is NUL and a lone surrogate, and what looks like an escape. */
const FRAGILE = /\0|[\ud800-\udbff](?![\udc00-\udfff])|(?<![\ud800-\udbff])[\udc00-\udfff]|%(?=[0-9a-f]{4})/g;

export function toStoredText(text: string): string {
  return escapeUnits(text, FRAGILE);
}

export function fromStoredText<Reply extends Beginning>(reply: Reply): Reply {
  return "text" in reply ? { ...reply, text: unescapeUnits(reply.text) } : reply;
}

export class OnceRecord {
  readonly session: Session;
  /** As the user gave it. */
  readonly key: string;
  readonly storeKey: string;
  readonly terms: Terms;
  readonly ask: Ask<OnceOperations>;
  readonly notifier: EndNotifier;

  constructor(session: Session, name: string, key: string, terms: Terms) {
    this.session = session;
    this.key = key;
    this.storeKey = storeKey("once", name, key);
    this.terms = terms;
    this.ask = operate(session, onceSteps, this.storeKey, onceLua);
    this.notifier = endNotifierOf(session);
  }

  newToken(): string {
    return uniqueId() + signatureOf(ownerOn(this.session.store));
  }

  /** Calls that come together ask as one, so a result crosses the network once. Only the first can win the lease. */
  async begin(fingerprint: string, waitedFor: number): Promise<OnceGrant | Beginning> {
    const token = this.newToken();
    let age: Stopwatch | undefined;
    const lane = storeKey("once-begin", fingerprint, `${waitedFor}`, this.storeKey);
    const reply = await this.session.lanes.share(lane, async () => {
      age = stopwatch();
      const asking = this.ask("begin", this.terms, token, fingerprint, waitedFor);
      const stored = await givingBackIfLost(asking, this.terms.leaseTtl, () => this.end(token, "unused"));
      return fromStoredText(stored);
    });
    if (reply.status === "running" && reply.token === token && age)
      return { ...reply, status: "granted", age };
    return reply;
  }

  /** False if the record is another run's by now, or is gone. */
  async end(token: string, how: RunEnd, text = ""): Promise<boolean> {
    const stored = toStoredText(text);
    checkSize(this.session.store, this.storeKey, stored);
    const reply = await this.ask("end", this.terms, token, how, stored);
    if (reply === "lost") return false;
    this.notifier.announce(this.storeKey, { isAwaited: reply === "awaited" });
    return true;
  }

  /** A fence is the time at which its run began, in microseconds. */
  async status(): Promise<OnceStatus> {
    const { token = "", fence, ...status } = await this.ask("read");
    return { ...status, ...ownerIn(token), ...(fence && { since: Math.floor(fence / 1000) }) };
  }

  async interrupt(): Promise<boolean> {
    const reply = await this.ask("interrupt");
    if (reply) this.notifier.announce(this.storeKey, { isAwaited: reply === "awaited" });
    return !!reply;
  }
}
