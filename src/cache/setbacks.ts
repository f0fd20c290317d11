/**
 * Spares an origin that is failing, while there is a value to serve in its place. The first failure of a key's
 * load may be a fluke, and is tried again at once. After each further one the pause doubles.
 */
import type { Lookup } from "./lookup.ts";

const FIRST_PAUSE = 250;
const LONGEST_PAUSE = 5000;
const MOST_KEYS = 10_000;

/** The failed loads that were to replace one stored value. Times are by the store's clock. */
interface Setback {
  /** Tells that value from the key's later ones. */
  freshUntil: number;
  failures: number;
  pausedUntil: number | undefined;
}

export class Setbacks {
  readonly #byId = new Map<string, Setback>();

  /** Whether no load should start after this lookup. */
  isPausing(id: string, lookup: Lookup): boolean {
    const pausedUntil = this.#find(id, lookup)?.pausedUntil;
    return !!pausedUntil && !!lookup.record && lookup.record.now.earliest < pausedUntil;
  }

  /** Takes note of a load that began after `lookup`, and has failed. */
  note(id: string, lookup: Lookup): void {
    const { hit, record, asOf } = lookup;
    if (!hit || !record?.value) return;
    const failures = (this.#find(id, lookup)?.failures ?? 0) + 1;
    const pause = Math.min(FIRST_PAUSE * 2 ** (failures - 2), LONGEST_PAUSE);
    const pausedUntil = failures > 1 ? record.now.earliest + asOf.age() + pause : undefined;
    if (this.#byId.size >= MOST_KEYS && !this.#byId.has(id)) this.#byId.clear();
    this.#byId.set(id, { freshUntil: record.value.freshUntil, failures, pausedUntil });
  }

  forget(id: string): void {
    this.#byId.delete(id);
  }

  #find(id: string, { record }: Lookup): Setback | undefined {
    const setback = this.#byId.get(id);
    return setback?.freshUntil === record?.value?.freshUntil ? setback : undefined;
  }
}
