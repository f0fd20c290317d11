/**
 * Backs off from a failing loader, while there is a stale value to serve. The first failure of a key's load may be a
 * fluke, and is tried again at once. After each further one the pause doubles.
 */
import type { Lookup } from "./lookup.ts";

const FIRST_PAUSE_MS = 250;
const MAX_PAUSE_MS = 5000;
const MAX_KEYS = 10_000;

/** The failed loads that were to replace one stored value. Times are by the store's clock. */
interface FailedLoads {
  /** Tells that value from the key's later ones. */
  freshUntil: number;
  failures: number;
  pausedUntil: number | undefined;
}

export class LoaderBackoff {
  readonly #byId = new Map<string, FailedLoads>();

  /** Whether no load should start after this lookup. */
  isPausing(id: string, lookup: Lookup): boolean {
    const pausedUntil = this.#find(id, lookup)?.pausedUntil;
    return !!pausedUntil && !!lookup.record && lookup.record.now.earliest < pausedUntil;
  }

  /** Records a load that began after `lookup`, and has failed. */
  recordFailure(id: string, lookup: Lookup): void {
    const { hit, record, asOf } = lookup;
    if (!hit || !record?.value) return;
    const failures = (this.#find(id, lookup)?.failures ?? 0) + 1;
    const pause = Math.min(FIRST_PAUSE_MS * 2 ** (failures - 2), MAX_PAUSE_MS);
    const pausedUntil = failures > 1 ? record.now.earliest + asOf.age() + pause : undefined;
    if (this.#byId.size >= MAX_KEYS && !this.#byId.has(id)) this.#byId.clear();
    this.#byId.set(id, { freshUntil: record.value.freshUntil, failures, pausedUntil });
  }

  forget(id: string): void {
    this.#byId.delete(id);
  }

  #find(id: string, { record }: Lookup): FailedLoads | undefined {
    const failed = this.#byId.get(id);
    return failed?.freshUntil === record?.value?.freshUntil ? failed : undefined;
  }
}
