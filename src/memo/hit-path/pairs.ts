/** The function that users call, for two parameters. It follows the rules in functions.ts. */
import type { Memo } from "../memo.ts";
import type { Computation } from "../settings.ts";
import { hitEntry } from "./hits.ts";
import { Path } from "./path.ts";

class PairPath extends Path {
  hit(count: number, a: unknown, b: unknown): unknown {
    const { memo } = this;
    if (count !== 2 || !memo.hitEpoch.isCurrent) return undefined;
    const value = memo.table.pairs?.get(a)?.get(b);
    if (value === undefined) return this.inTree(a, b);
    memo.hits++;
    return value;
  }

  inTree(a: unknown, b: unknown): unknown {
    const { memo } = this;
    const entry = memo.table.trees[2]?.getFew(2, a, b, undefined);
    if (entry !== undefined) return hitEntry(memo, entry);
    return memo.older || Number.isNaN(a) || Number.isNaN(b) ? undefined : this.miss();
  }
}

export function forPairs(memo: Memo): Computation {
  return through(new PairPath(memo));
}

function through(given: PairPath): Computation {
  return (...args) => {
    const path = given;
    let value = path.hit(args.length, args[0], args[1]);
    if (value === undefined) value = path.start(...args);
    return value !== path ? value : path.end(path.fn(...args), ...args);
  };
}
