/** How an adapter checks a lease against its record, knowing nothing of locks. Copies of oncely share this shape. */
import type { Store } from "./store.ts";

export interface Evidence {
  /** Each has a record of the lease at `key`. There are two during a migration. */
  stores: Store[];
  key: string;
  /** The key that the user gave. */
  name: string;
  /** Whether a record shows the lease as held, at a time by the store's clock. */
  isShownBy(text: string, now: number): boolean;
}

/** Nothing if it is no lease. The method is no part of the `Lease` type. */
export function evidenceOf(lease: unknown): Evidence | undefined {
  return Object(lease).oncelyEvidence?.();
}
