import { Backlog } from "../core/backlog.ts";
import { type Moment, thisMoment } from "../local/tier.ts";
import type { Session } from "../store/session.ts";

/**
 * The deletes of entries and tokens that have failed in this process, by their keys in the store. Each is sent again
 * until it lands, and meanwhile no cache on that store serves what it concerns.
 */
export class PendingDeletes {
  readonly #backlog = new Backlog(Infinity);
  /** The order of the moments when one last became pending, and when one last ceased to be. */
  #lastBegunAt = 0;
  #lastEndedAt = 0;

  get size(): number {
    return this.#backlog.size;
  }

  has(key: string): boolean {
    return this.#backlog.has(key);
  }

  add(key: string, send: () => Promise<unknown>): void {
    this.#lastBegunAt = thisMoment().order;
    this.#backlog.keep(key, async () => {
      await send();
      this.#lastEndedAt = thisMoment().order;
    });
  }

  /** For a key that has since been written. */
  cancel(key: string): void {
    if (!this.has(key)) return;
    this.#backlog.delete(key);
    this.#lastEndedAt = thisMoment().order;
  }

  /** For a reader that has just found the store answering. */
  sendNow(key: string): void {
    this.#backlog.sendInBackground(key);
  }

  hasBegunSince(moment: Moment): boolean {
    return this.#lastBegunAt > moment.order;
  }

  /** Whether a read that was sent at `moment` may show what one of them has removed since. */
  hasEndedSince(moment: Moment): boolean {
    return this.#lastEndedAt > moment.order;
  }
}

const bySession = /* @__PURE__ */ new WeakMap<Session, PendingDeletes>();

export function pendingDeletesOn(session: Session): PendingDeletes {
  const pending = bySession.get(session) ?? new PendingDeletes();
  bySession.set(session, pending);
  return pending;
}
