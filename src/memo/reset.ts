/**
 * How `resetMemos()` reaches every memo without keeping any alive: it starts a new era, and a memo from an
 * earlier one empties itself when it is next used. Only memos with a `dispose` are listed, to be told at once.
 */
export interface Weak<T> {
  deref(): T | undefined;
}

/** A `WeakRef`, or a strong stand-in for Workers with a compatibility date before May 2025, which have none. */
export function weakly<T extends object>(target: T): Weak<T> {
  return globalThis.WeakRef ? new WeakRef(target) : { deref: () => target };
}

export const era = { number: 0 };

let listed: Weak<{ clear(): void }>[] = [];
let pruneAt = 0;

export function clearOnReset(memo: { clear(): void }): void {
  if (listed.push(weakly(memo)) < pruneAt) return;
  listed = listed.filter((reference) => reference.deref());
  pruneAt = 2 * listed.length;
}

export function resetAll(): void {
  era.number++;
  for (const reference of listed) reference.deref()?.clear();
}
