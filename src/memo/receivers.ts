/** A function that uses `this` has a memo for each object that it is called on, so that none gets another's results. */
import { enlist, isObject, type Weak, weakly } from "../support/weak.ts";
import { Memo } from "./memo.ts";
import type { Computation } from "./settings.ts";

/** A comment or a string. After a slash or a backtick, only a parser could tell code from text, so all of it counts. */
const TEXT = /\/\/[^\n\r]*|\/\*.*?\*\/|"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|([/`].*)/gs;
const ARROW = /^(?:async\s*)?(?:[\w$]+|\([^()]*\))\s*=>|^\(/;

/** Whether a function's result may depend on its `this`. In doubt it does, which costs only speed and sharing. */
export function usesThis(fn: Computation): boolean {
  const source = Function.prototype.toString.call(fn);
  if (ARROW.test(source)) return false;
  const code = source.replace(TEXT, " $1");
  if (!/\{\s*\[(?:native |byte)code\]\s*\}\s*$/.test(code)) return /\b(?:this|super|eval)\b/.test(code);
  return !`${fn.name}`.startsWith("bound ");
}

/** The first object uses the function's own memo, which is the one that `has`, `size` and the like look at. */
export class Receivers {
  readonly #home: Memo;
  readonly #memos = new WeakMap<object, Memo>();
  readonly #others = new Set<Weak<Memo>>();
  #isHomeTaken = false;

  constructor(home: Memo) {
    this.#home = home;
  }

  /** Calls without an object share a memo, and a primitive can own none. */
  memoFor(self: unknown): Memo | undefined {
    const home = this.#home;
    const object = self ?? home;
    if (!isObject(object)) return undefined;
    let memo = this.#memos.get(object);
    if (!memo) {
      memo = this.#isHomeTaken ? new Memo(home.fn, home.settings, home) : home;
      if (memo !== home) enlist(this.#others, weakly(memo));
      this.#isHomeTaken = true;
      this.#memos.set(object, memo);
    }
    return memo;
  }

  /** The memos of every object but the first. */
  others(): Memo[] {
    return [...this.#others].flatMap((reference) => reference.deref() ?? []);
  }
}
