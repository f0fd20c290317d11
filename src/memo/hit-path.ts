/**
 * The hit path: the functions that users call.
 *
 * call.ts alone defines what a call means. Each function here first tries to answer a call for which that would
 * only have found an entry and counted a hit. Anything else falls through to it: a miss, a cached `undefined`, a
 * call in flight, a memo with a listener. One kind of miss has a short way too. So this code only skips work.
 *
 * A hit should cost little more than its lookup, and it does only if the engine inlines it into its caller.
 * Engines inline small functions alone, and compile a function from what all of its closures have seen. So:
 *
 * - There is a function for each kind of memo, and an option that is off costs at most a test of a constant.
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
import { type Entry, NO_SLOT, plainEntry } from "./entry.ts";
import { keysAreArguments, keysOf } from "./keys.ts";
import { currentEra, deadlineAfter, type Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";
import { store } from "./store.ts";
import { type KeyTree, MISSING } from "./table/key-tree.ts";

/** `begin`, `finish` and `hitByArguments`, bound for one memo. */
type Start = (self: unknown, ...args: unknown[]) => Call;
type End = typeof finish;
type Hit = (...args: unknown[]) => unknown;

/** Counts a hit, if there is a value and the call needs no more than that. */
export function countHit(memo: Memo, value: unknown): boolean {
  if (value === undefined || memo.quickEra !== currentEra) return false;
  memo.hits++;
  return true;
}

/** Gives an entry's value and counts the hit, if the call needs no more than that. */
export function hitEntry(memo: Memo, entry: Entry | undefined): unknown {
  if (entry === undefined) return undefined;
  if (entry.deadline < Infinity && !memo.expiry?.isAhead(entry.deadline)) return undefined;
  if (!countHit(memo, entry.value)) return undefined;
  memo.slots?.markUsed(entry.slot);
  return entry.value;
}

export function hitByArguments(memo: Memo, ...args: unknown[]): unknown {
  return hitEntry(memo, memo.tree.get(args));
}

/** A function of no parameters may still take arguments, through defaults or a rest parameter. */
function forNoParameter(memo: Memo, start: Start, end: End, hit: Hit): Computation {
  return function (...args) {
    let value = memo.valueWithoutKeys;
    if (args.length === 0 && value !== undefined && memo.quickEra === currentEra) {
      memo.hits++;
      return value;
    }
    value = hit(...args);
    if (value !== undefined) return value;
    const call = start(this, ...args);
    return end(call, call.run());
  };
}

/** For one parameter, with weak keys and so no `max`, and no `ttl`. */
function forLastingValues(memo: Memo, start: Start, end: End): Computation {
  const { byKey, values } = memo.useSlots();
  // A parameter that has a default is not counted, so more arguments may come.
  const valueFor = (...args: unknown[]): unknown => {
    const entry = memo.get(args);
    return entry?.deadline === Infinity ? entry.value : undefined;
  };
  // Bun 1.5 only just inlines this. One more branch or call, and a hit costs twice as much there.
  return function (...args) {
    const key = args[0];
    let value: unknown;
    if (args.length !== 1) value = valueFor(...args);
    else if (typeof key === "object" || typeof key === "function")
      value = memo.weakValues?.get(key as object);
    // A key without a slot leads to `NO_SLOT`, whose value is `undefined`.
    else value = values[byKey.get(key) || NO_SLOT];
    if (countHit(memo, value)) return value;
    const call = start(this, ...args);
    return end(call, call.run());
  };
}

/** For one parameter, otherwise. A full memo misses often, so it has a short way for that too. */
function forSlots(memo: Memo, start: Start, end: End, hit: Hit): Computation {
  const { byKey, values, deadlines, order, expires } = memo.useSlots();
  const { max, ttl, dispose } = memo.settings;
  const evict = !dispose && typeof ttl === "number" && storeOverOldest.bind(undefined, memo, ttl);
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
        return evict(byKey.adds, key, memo.fn.call(this, key));
      }
    }
    // More arguments, and an object that is held weakly, are found through the tree.
    const value = hit(...args);
    if (value !== undefined) return value;
    const call = start(this, ...args);
    return end(call, call.run());
  };
}

/**
 * Stores a value in the oldest entry's slot, with no object made for either.
 * The call may have changed the memo, and even stored this key. `adds` is from before it, and tells with no lookup.
 */
function storeOverOldest(memo: Memo, ttl: number, adds: number, key: unknown, value: unknown): unknown {
  const deadline = deadlineAfter(ttl);
  if (
    memo.quickEra !== currentEra ||
    memo.slots?.byKey.adds !== adds ||
    isThenable(value) ||
    !memo.slots.replaceOldest(key, value, deadline)
  ) {
    return store(memo, plainEntry(key), value);
  }
  memo.evictions++;
  memo.expiry?.noteStore(deadline);
  return value;
}

/** This is `KeyTree.get` written out, so that the arguments need not be put in an array. It leaves out `NaN`. */
function forManyParameters(memo: Memo, start: Start, end: End): Computation {
  return function (...args) {
    // It has few variables, as each takes room on the stack in a recursion.
    let tree: KeyTree | undefined = memo.tree;
    let at = 0;
    if (memo.tree.byObject !== undefined) {
      for (; at < args.length; at++) if (isObject(args[at])) tree = tree?.byObject?.get(args[at] as object);
    }
    let node = tree?.root;
    while (node?.children !== undefined) {
      node = node.children.get(node.position < args.length ? args[node.position] : MISSING);
    }
    if (node !== undefined && node.keys.length === args.length) {
      at = 0;
      while (at < args.length && node.keys[at] === args[at]) at++;
      if (at === args.length && hitEntry(memo, node) !== undefined) return node.value;
    }
    const call = start(this, ...args);
    return end(call, call.run());
  };
}

/** For `key`, `by` and `length`. Making the keys costs the most, so it is done once. */
function forOtherKeys(memo: Memo): Computation {
  return function (...args) {
    const keys = keysOf(memo.settings, args);
    const value = hitEntry(memo, memo.tree.get(keys));
    if (value !== undefined) return value;
    const call = begin(memo, keys, this, ...args);
    return finish(call, call.run());
  };
}

export function hitPathOf(memo: Memo): Computation {
  const { settings } = memo;
  const forOneParameter = settings.weak && settings.ttl === Infinity ? forLastingValues : forSlots;
  const create = keysAreArguments(settings)
    ? ([forNoParameter, forOneParameter][memo.fn.length] ?? forManyParameters)
    : forOtherKeys;
  return create(
    memo,
    begin.bind(undefined, memo, undefined),
    finish.bind(undefined),
    hitByArguments.bind(undefined, memo),
  );
}
