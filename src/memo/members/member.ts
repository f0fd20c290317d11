import { isObject } from "../../support/weak.ts";
import { controlsOf } from "../controls.ts";
import { Memo } from "../memo.ts";
import { currentMemo, runsOf } from "../runs.ts";
import type { Computation, MemoSettings } from "../settings.ts";
import type { MemoControls } from "../types.ts";
import { hitPathOf } from "./hit-path.ts";

/** A memoized method or getter, with a memo for each object that it has been used on. */
export class Member {
  readonly name: string | symbol;
  /** What takes the place of the method or the getter. */
  readonly memoized: Computation;
  readonly memos: WeakMap<object, Memo> = new WeakMap();
  /** The objects for which a value has been preset since their setter last began. */
  readonly preset: WeakSet<object> = new WeakSet();
  readonly fn: Computation;
  readonly settings: MemoSettings;
  /** Called for each object, when its memo is made. */
  onFirstUse: ((object: object) => void) | undefined;

  constructor(name: string | symbol, fn: Computation, settings: MemoSettings) {
    this.name = name;
    this.fn = fn;
    this.settings = settings;
    this.memoized = Object.defineProperties(hitPathOf(this), {
      name: { value: fn.name },
      length: { value: fn.length },
    });
  }

  /** The memo that has an object's counts and listeners, and its values too unless there is a scope. */
  memoFor(object: object): Memo {
    let memo = this.memos.get(object);
    if (!memo) {
      memo = new Memo(this.fn, this.settings);
      this.memos.set(object, memo);
      this.onFirstUse?.(object);
    }
    return memo;
  }

  /** The memo for a call on `self`. Calls without an object share one, and a primitive can own none. */
  memoForCall(self: unknown): Memo | undefined {
    const object = self ?? this;
    return isObject(object) ? currentMemo(this.memoFor(object)) : undefined;
  }

  controlsFor(object: object): MemoControls {
    const memo = this.memoFor(object);
    const [, controls = controlsOf(memo, object)] = runsOf(memo)?.expose(memo, object) ?? [];
    const { preset } = controls;
    controls.preset = (args, value, options) => {
      preset(args, value, options);
      this.preset.add(object);
    };
    return controls;
  }

  clear(object: object): void {
    const home = this.memos.get(object);
    if (home) currentMemo(home)?.clear();
  }
}
