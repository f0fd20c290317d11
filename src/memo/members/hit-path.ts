/** The functions that take the place of methods and getters: those of ../hit-path, for the memo of `this`. */
import { answer, begin, callsIn } from "../call.ts";
import { hitInValues, hitWithoutKeys } from "../hit-path/hits.ts";
import { keysAreArguments } from "../keys.ts";
import type { Memo } from "../memo.ts";
import type { Computation, MemoSettings } from "../settings.ts";
import { storeByArguments } from "../store.ts";
import { usesSlots } from "../table/table.ts";

/** What the hit path needs of a member. */
interface Memos {
  readonly fn: Computation;
  readonly settings: MemoSettings;
  /** It has nothing for a `this` that is no object. */
  readonly memos: { get(self: unknown): Memo | undefined };
  memoForCall(self: unknown): Memo | undefined;
}

/** Gives the answer to a hit, and otherwise the member. */
function startOn(member: Memos, self: unknown, ...args: unknown[]): unknown {
  const memo = member.memoForCall(self);
  const found = memo && begin(memo, args, args);
  return found ? answer(memo, found, self, args) : member;
}

function endOn(member: Memos, self: unknown, value: unknown, ...args: unknown[]): unknown {
  const memo = member.memoForCall(self);
  return memo ? storeByArguments(memo, args, value) : value;
}

export function hitPathOf(member: Memos): Computation {
  const { memos, fn, settings } = member;
  const start = startOn.bind(undefined, member);
  const end = endOn.bind(undefined, member);

  function forNoParameter(this: unknown, ...args: unknown[]): unknown {
    const memo = memos.get(this);
    let value = memo && hitWithoutKeys(memo, args.length);
    if (value !== undefined) return value;
    value = start(this, ...args);
    return value === member ? end(this, fn.call(this, ...args), ...args) : value;
  }

  function forOneParameter(this: unknown, ...args: unknown[]): unknown {
    const memo = memos.get(this);
    let value = memo && hitInValues(memo, args.length, args[0]);
    if (value !== undefined) return value;
    value = start(this, ...args);
    return value === member ? end(this, fn.call(this, ...args), ...args) : value;
  }

  const isQuick = keysAreArguments(settings) && !usesSlots(settings);
  return (
    (isQuick && [forNoParameter, forOneParameter][fn.length]) ||
    callsIn((self) => member.memoForCall(self), fn)
  );
}
