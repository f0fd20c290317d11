/**
 * The hit path: the functions that users call.
 *
 * call.ts alone defines what a call means. Each function here first tries to answer a call for which that would
 * only have found an entry and counted a hit. Anything else falls through to it: a miss, a cached `undefined`, a
 * call in flight, a memo with a listener. So this code may skip work, and never decides anything.
 *
 * A hit should cost little more than its lookup, and it does only if the engine inlines it into its caller.
 * Engines inline small functions alone, and compile a function from what all of its closures have seen. So:
 *
 * - There is a function for each kind of memo, and an option that is off has no code in it.
 * - Each holds the arrays that it reads as constants, and calls almost nothing.
 * - The slow path is reached through bound functions, which engines leave out of line. If it were inlined here,
 *   this would be too large to inline anywhere else.
 * - The list of arguments is only indexed or spread, so that it need not be allocated.
 *
 * The price is that this file knows the table's layout. Small changes can double the cost of a hit on one
 * engine, so measure them: bench/memoize/tricks.ts takes each trick away in turn, and shows what it is worth.
 */
import { isThenable } from "../support/waiting.ts";
import { isObject } from "../support/weak.ts";
import { begin, type Call, finish } from "./call.ts";
import { type Keys, NO_SLOT, plainEntry } from "./entry.ts";
import { keysAreArguments, keysOf } from "./keys.ts";
import { currentEra, deadlineAfter, type Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";
import { store } from "./store.ts";
import { type KeyTree, keyAt } from "./table/key-tree.ts";

/** `begin` and `finish`, bound to one memo. */
type Start = (self: unknown, ...args: unknown[]) => Call;
type End = typeof finish;

/** Counts a hit, if there is a value and the call needs no more than that. */
export function countHit(memo: Memo, value: unknown): boolean {
  if (value === undefined || memo.quickEra !== currentEra) return false;
  memo.hits++;
  return true;
}

/** `KeyTree.get` with a hit counted, in one function that allocates nothing. It leaves `NaN` to the slow path. */
export function hitInTree(memo: Memo, keys: Keys): unknown {
  const count = keys.length;
  let tree: KeyTree | undefined = memo.tree;
  if (tree.byObject !== undefined) {
    for (let at = 0; at < count; at++) {
      const key = keys[at];
      if (isObject(key)) tree = tree?.byObject?.get(key);
    }
  }
  let node = tree?.root;
  while (node?.children !== undefined) node = node.children.get(keyAt(keys, node.position));
  if (node?.keys.length !== count) return undefined;
  const { value, deadline } = node;
  for (let at = 0; at < count; at++) if (node.keys[at] !== keys[at]) return undefined;
  if (deadline < Infinity && !memo.expiry?.isAhead(deadline)) return undefined;
  if (!countHit(memo, value)) return undefined;
  memo.slots?.markUsed(node.slot);
  return value;
}

/** A function of no parameters may still take arguments, through defaults or a rest parameter. */
function forNoParameter(memo: Memo, start: Start, end: End): Computation {
  const hit = (...args: unknown[]): unknown => hitInTree(memo, args);
  return function (...args) {
    let value = memo.valueWithoutKeys;
    if (args.length === 0 && countHit(memo, value)) return value;
    value = hit(...args);
    if (value !== undefined) return value;
    const call = start(this, ...args);
    return end(call, call.run());
  };
}

/** For one parameter, with weak keys and so no `max`, and no `ttl`. A function as the key takes the slow path. */
function forLastingValues(memo: Memo, start: Start, end: End): Computation {
  const { byKey, values } = memo.useSlots();
  return function (...args) {
    if (args.length === 1) {
      const key = args[0];
      // The value in `NO_SLOT` is `undefined`, and a WeakMap has nothing for `null`.
      const value =
        typeof key === "object" ? memo.weakValues?.get(key as object) : values[byKey.get(key) || NO_SLOT];
      if (countHit(memo, value)) return value;
    }
    const call = start(this, ...args);
    return end(call, call.run());
  };
}

/** For one parameter, otherwise. A full memo misses often, so it has a short way for that too. */
function forSlots(memo: Memo, start: Start, end: End): Computation {
  const { byKey, values, deadlines, order, expires } = memo.useSlots();
  const { max, ttl, dispose, timeout } = memo.settings;
  const evict = !dispose && !timeout && typeof ttl === "number" && storeOverOldest.bind(undefined, memo, ttl);
  return function (...args) {
    if (args.length === 1 && memo.quickEra === currentEra) {
      const key = args[0];
      const slot = byKey.get(key) || NO_SLOT;
      const value = values[slot];
      if (value !== undefined && (!expires || memo.expiry?.isAhead(deadlines[slot] as number))) {
        if (max) order.moveToNewest(slot);
        memo.hits++;
        return value;
      }
      if (slot === NO_SLOT && order.size === max && evict) {
        memo.misses++;
        return evict(key, memo.fn.call(this, key));
      }
    }
    const call = start(this, ...args);
    return end(call, call.run());
  };
}

/** Stores a value in the oldest entry's slot, with no object made for either. The call may have changed the memo. */
function storeOverOldest(memo: Memo, ttl: number, key: unknown, value: unknown): unknown {
  const deadline = deadlineAfter(ttl);
  if (memo.quickEra !== currentEra || isThenable(value) || !memo.slots?.replaceOldest(key, value, deadline)) {
    return store(memo, plainEntry(key), value);
  }
  memo.evictions++;
  memo.expiry?.noteStore(deadline);
  return value;
}

function forManyParameters(memo: Memo, start: Start, end: End): Computation {
  return function (...args) {
    const value = hitInTree(memo, args);
    if (value !== undefined) return value;
    const call = start(this, ...args);
    return end(call, call.run());
  };
}

/** For `key`, `by` and `length`. The keys are made once, as that is most of the cost. */
function forOtherKeys(memo: Memo): Computation {
  return function (...args) {
    const keys = keysOf(memo.settings, args);
    const value = hitInTree(memo, keys);
    if (value !== undefined) return value;
    const call = begin(memo, keys, this, ...args);
    return finish(call, call.run());
  };
}

export function hitPathOf(memo: Memo): Computation {
  const { settings } = memo;
  if (!keysAreArguments(settings)) return forOtherKeys(memo);
  const forOneParameter = settings.weak && settings.ttl === Infinity ? forLastingValues : forSlots;
  const create = [forNoParameter, forOneParameter][memo.fn.length] ?? forManyParameters;
  return create(memo, begin.bind(undefined, memo, undefined), finish.bind(undefined));
}
