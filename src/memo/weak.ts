export interface Weak<T> {
  deref(): T | undefined;
}

/** A `WeakRef`, or a strong stand-in for Workers with a compatibility date before May 2025, which have none. */
export function weakly<T extends object>(target: T): Weak<T> {
  return globalThis.WeakRef ? new WeakRef(target) : { deref: () => target };
}

/** Adds a reference to a set, and drops the dead ones each time that its size reaches a power of two. */
export function enlist<T>(set: Set<Weak<T>>, reference: Weak<T>): void {
  const { size } = set.add(reference);
  if (!(size & (size - 1))) for (const reference of set) if (!reference.deref()) set.delete(reference);
}
