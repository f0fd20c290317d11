/** How an adapter checks a lease against its record, knowing nothing of locks or onces. Copies of oncely share this shape. */
import type { Store } from "./store.ts";

export interface Evidence {
  /** Each has a record of the lease at `key`. There are two during a migration. */
  stores: Store[];
  key: string;
  /** For errors: what is held, as in "Lock", and the key that the user gave. */
  noun: string;
  name: string;
  /** Throws if the lease has ended, by this process's clock. */
  assertHeld(): void;
  /** Whether a record shows the lease as held, at a time by the store's clock. */
  isShownBy(text: string, now: number): boolean;
}

/** Nothing if it is neither a lease nor the context of a run. The method is no part of their types. */
export function evidenceOf(lease: unknown): Evidence | undefined {
  return Object(lease).oncelyEvidence?.();
}
