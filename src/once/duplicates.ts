/**
 * This process's concurrent calls on one key, which share the very error of a run that throws here.
 *
 * A call joins before its first `await`. So it counts as a duplicate even if the work throws before the call has
 * reached the store, to which it would look like a later one.
 */
import type { Session } from "../store/session.ts";

/** A call that is cut off never leaves, so the oldest keys are dropped. Their calls still share through the store. */
const MAX_KEYS = 100_000;

const bySession = /* @__PURE__ */ new WeakMap<Session, Map<string, Duplicates>>();

export class Duplicates {
  /** What a run has thrown since these calls began. */
  failure: { attempt: number; error: unknown } | undefined;
  readonly #byKey: Map<string, Duplicates>;
  readonly #key: string;
  #calls = 0;
  #latestFence = 0;

  private constructor(byKey: Map<string, Duplicates>, key: string) {
    this.#byKey = byKey;
    this.#key = key;
  }

  /** Counts a call in, until it calls `leave`. */
  static join(session: Session, key: string): Duplicates {
    const byKey = bySession.get(session) ?? new Map<string, Duplicates>();
    bySession.set(session, byKey);
    const duplicates = byKey.get(key) ?? new Duplicates(byKey, key);
    byKey.set(key, duplicates);
    duplicates.#calls++;
    if (byKey.size > MAX_KEYS) byKey.delete(byKey.keys().next().value ?? key);
    return duplicates;
  }

  leave(): void {
    if (--this.#calls === 0) this.#close();
  }

  /** Notes the fence of a run that one of the calls has begun, or waits for. */
  onRun(fence: number): void {
    this.#latestFence = Math.max(this.#latestFence, fence);
  }

  /** Gives the error to the calls that have begun, and to no later one. A run may not yet know that it was replaced. */
  fail({ attempt, fence }: { attempt: number; fence: number }, error: unknown): void {
    if (fence < this.#latestFence) return;
    this.failure ??= { attempt, error };
    this.#close();
  }

  #close(): void {
    if (this.#byKey.get(this.#key) === this) this.#byKey.delete(this.#key);
  }
}
