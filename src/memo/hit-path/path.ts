import { answer, begin } from "../call.ts";
import type { Memo } from "../memo.ts";
import type { Computation } from "../settings.ts";
import { storeByArguments } from "../store.ts";

/** All that the function of pairs.ts or slots.ts reads. Whatever has recorded a miss gives the path itself. */
export class Path {
  declare readonly memo: Memo;
  declare readonly fn: Computation;
  /** Takes the arguments, and gives the answer to a hit. */
  readonly start: Computation = start.bind(undefined, this);
  /** Takes the value of a miss and then the arguments, and gives the answer. */
  readonly end: Computation = end.bind(undefined, this);

  constructor(memo: Memo) {
    this.memo = memo;
    this.fn = memo.fn;
  }

  protected miss(): this {
    this.memo.misses++;
    return this;
  }
}

function start(path: Path, ...args: unknown[]): unknown {
  const found = begin(path.memo, args, args);
  return found ? answer(path.memo, found, undefined, args) : path;
}

function end(path: Path, value: unknown, ...args: unknown[]): unknown {
  return storeByArguments(path.memo, args, value);
}
