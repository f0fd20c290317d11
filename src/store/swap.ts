/**
 * One conditional write, which a full store may have to let through.
 *
 * A full server refuses a write by its command, and not by what it is for. But a delete often writes too: it leaves a
 * blank record, or a receipt. Only the caller knows that such a write frees or keeps something.
 */
import { hasUnknownOutcome, isFull, withOutcome } from "../core/faults.ts";
import { type Script, SET } from "./lua.ts";
import type { Store } from "./store.ts";

export interface Swap {
  key: string;
  /** Nothing if the key must be missing. */
  expected: string | undefined;
  value: string;
  ttl: number;
  /** Whether it frees or keeps something. While the store has room, that costs nothing more. */
  frees: boolean;
}

const evenIfFull = (): Script => ({
  name: "setEvenIfFull",
  isAtomic: true,
  source: `${SET}
-- ARGV: value, ttl, and what the key must hold, unless it must be missing
if redis.call("GET", KEYS[1]) ~= (ARGV[3] or false) then return {} end
return set(KEYS[1], ARGV[1], ARGV[2], true)`,
});

/** Resolves to whether the key was as expected. */
export function swapOn(store: Store, { key, expected, value, ttl, frees }: Swap): Promise<boolean> {
  const writing =
    expected === undefined ? store.setNX(key, value, ttl) : store.compareAndSwap(key, expected, value, ttl);
  if (!frees || !store.native) return writing;
  return writing.catch(async (refusal) => {
    if (!isFull(refusal)) throw refusal;
    const args = [value, ttl === Infinity ? "" : `${Math.ceil(ttl)}`];
    if (expected !== undefined) args.push(expected);
    try {
      return !!(await store.native?.(evenIfFull(), key, [], args))?.length;
    } catch (error) {
      throw hasUnknownOutcome(refusal) ? withOutcome(error, { outcomeUnknown: true }) : error;
    }
  });
}
