// biome-ignore-all lint/complexity/noArguments: on Bun, a rest parameter adds a fifth to the cost of a hit.
/**
 * The functions that users call, where the keys are up to three arguments and `this` plays no part.
 *
 * A hit should cost little more than its lookup, and it does only if the engine inlines it into its caller.
 * Engines inline small functions alone, and compile a function from what all of its closures have seen. So:
 *
 * - There is a function for each kind of memo, however alike they look.
 * - Each reads one variable from outside, once. Bun counts every such reading towards its limit.
 * - A miss is reached through bound functions, which V8 leaves out of line.
 * - The list of arguments is only counted and passed on, so that it need not be allocated.
 * - Where misses are common, in pairs.ts and slots.ts, a miss is told at once, at a small cost to a hit on Bun.
 * - Each runs the user's function itself, so that a recursion puts one frame of ours on the stack for each level.
 *
 * Small changes can double the cost of a hit on one engine, so measure them: bench/memoize/tricks.ts takes each trick
 * away in turn, and shows what it is worth.
 */
import { answer, begin, callsIn } from "../call.ts";
import { keysAreArguments } from "../keys.ts";
import type { Memo } from "../memo.ts";
import type { Computation } from "../settings.ts";
import { storeByArguments } from "../store.ts";
import { usesSlots } from "../table/table.ts";
import { type Hit, hitInTree, hitInValues, hitWithoutKeys } from "./hits.ts";
import { forPairs } from "./pairs.ts";
import { forSlots } from "./slots.ts";

/** What is left to do for a call that got no quick answer: to run something, and after a miss to store its value. */
interface Call {
  readonly run: Computation;
  readonly args: unknown[];
  readonly isMiss: boolean;
}

interface CallSteps {
  readonly memo: Memo;
  readonly hit: Hit;
  readonly start: { apply(self: unknown, args: ArrayLike<unknown>): Call };
  readonly end: (call: Call, value: unknown) => unknown;
}

function start(memo: Memo, ...args: unknown[]): Call {
  const found = begin(memo, args, args);
  if (!found) return { run: memo.fn, args, isMiss: true };
  return { run: answer as Computation, args: [memo, found, undefined, args], isMiss: false };
}

function end(memo: Memo, { args, isMiss }: Call, value: unknown): unknown {
  return isMiss ? storeByArguments(memo, args, value) : value;
}

function forNoParameter(given: CallSteps): Computation {
  return function () {
    const path = given;
    const value = path.hit(path.memo, arguments.length);
    if (value !== undefined) return value;
    const call = path.start.apply(path, arguments);
    return path.end(call, call.run(...call.args));
  };
}

function forOneParameter(given: CallSteps): Computation {
  return function (key) {
    const path = given;
    const value = path.hit(path.memo, arguments.length, key);
    if (value !== undefined) return value;
    const call = path.start.apply(path, arguments);
    return path.end(call, call.run(...call.args));
  };
}

function forThreeParameters(given: CallSteps): Computation {
  return function (a, b, c) {
    const path = given;
    const value = path.hit(path.memo, arguments.length, a, b, c);
    if (value !== undefined) return value;
    const call = path.start.apply(path, arguments);
    return path.end(call, call.run(...call.args));
  };
}

function stepsOf(memo: Memo, hit: Hit): CallSteps {
  return {
    memo,
    hit,
    start: start.bind(undefined, memo) as CallSteps["start"],
    end: end.bind(undefined, memo),
  };
}

export function hitPathOf(memo: Memo): Computation {
  const { fn, settings } = memo;
  if (keysAreArguments(settings)) {
    if (fn.length === 3) return forThreeParameters(stepsOf(memo, hitInTree));
    if (fn.length === 2) return forPairs(memo);
    if (fn.length === 1)
      return usesSlots(settings) ? forSlots(memo) : forOneParameter(stepsOf(memo, hitInValues));
    if (fn.length === 0 && !usesSlots(settings)) return forNoParameter(stepsOf(memo, hitWithoutKeys));
  }
  return callsIn(() => memo, fn);
}
