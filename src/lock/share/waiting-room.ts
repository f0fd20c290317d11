import { Alarm } from "../../support/alarm.ts";
import { LockTimeoutError } from "../../support/errors.ts";
import type { Party } from "./table.ts";

/** Lets a party in if the rules allow it now, and says whether it did. */
export type TryEnter = (context: { isBehindExclusive: boolean }) => boolean;

export interface Patience {
  timeout: number;
  signal?: AbortSignal;
}

/** The parties that wait for a share lock, in arrival order. */
export class WaitingRoom {
  readonly #waiters = new Map<Party, { tryEnter: TryEnter; alarm: Alarm }>();

  parties(): IterableIterator<Party> {
    return this.#waiters.keys();
  }

  has(party: Party): boolean {
    return this.#waiters.has(party);
  }

  remove(party: Party): void {
    this.#waiters.delete(party);
  }

  /** Lets in everyone who can go now. Call it after each change. */
  admit(): void {
    // One party's entering can make way for an earlier one.
    for (let before = -1; before !== this.#waiters.size; ) {
      before = this.#waiters.size;
      let isBehindExclusive = false;
      for (const [party, { tryEnter, alarm }] of this.#waiters) {
        if (tryEnter({ isBehindExclusive })) {
          this.#waiters.delete(party);
          alarm.ring();
        } else isBehindExclusive ||= party.mode === "exclusive";
      }
    }
  }

  /** Resolves once `tryEnter` has returned true. A party that gives up keeps its place until it is removed. */
  async wait(party: Party, tryEnter: TryEnter, { timeout, signal }: Patience): Promise<void> {
    const alarm = new Alarm();
    this.#waiters.set(party, { tryEnter, alarm });
    this.admit();
    if (alarm.hasRung || (await alarm.wait(timeout, { signal, keepAlive: true }))) return;
    throw new LockTimeoutError(`Cannot take a share lock: it was still busy after ${timeout} ms`);
  }
}
