import { type Cancel, trySchedule } from "./timers.ts";

export interface Weak<T> {
  deref(): T | undefined;
}

/** Whether a value has an identity of its own, so that it can be held weakly. Functions count. */
export function isObject(value: unknown): value is object {
  return typeof value === "object" ? value !== null : typeof value === "function";
}

/** A `WeakRef`, or a strong stand-in for Workers with a compatibility date before May 2025, which have none. */
export function weakly<T extends object>(target: T): Weak<T> {
  return globalThis.WeakRef ? new WeakRef(target) : { deref: () => target };
}

/** Adds a reference to a set, and drops the dead ones each time that its size reaches a power of two. */
export function enlist<T>(set: Set<Weak<T>>, reference: Weak<T>): void {
  const { size } = set.add(reference);
  const isPowerOfTwo = (size & (size - 1)) === 0;
  if (!isPowerOfTwo) return;
  for (const other of set) if (!other.deref()) set.delete(other);
}

/** `trySchedule`, with a timer that keeps nothing alive. `action` must not refer to `target`. */
export function scheduleWeakly<T extends object>(
  target: T,
  ms: number,
  action: (target: T) => void,
): Cancel | undefined {
  const reference = weakly(target);
  const fire = (): void => {
    const alive = reference.deref();
    if (alive) action(alive);
  };
  return trySchedule(ms, fire, { withoutContext: true });
}
