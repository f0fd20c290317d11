import { show } from "../../core/checks.ts";
import { refuseForeign } from "../../core/copies.ts";
import { isObject } from "../../core/weak.ts";
import { standInForMember } from "../../core/wrapper.ts";
import { controlsOf } from "../controls.ts";
import { prepareLoad } from "../dump.ts";
import { Memo } from "../memo.ts";
import { activeMemo, isOwnScope } from "../scope.ts";
import { currentMemo, scopeOf } from "../scope-hooks.ts";
import type { Computation, MemoSettings } from "../settings.ts";
import type { MemberEvent, MemoControls, MemoDump } from "../types.ts";
import { hitPathOf } from "./hit-path.ts";
import { observe } from "./observers.ts";

/** What the registry holds. It may be a member from another copy of oncely, so its memos are not to be touched. */
export type AnyMember = Pick<
  Member,
  "name" | "memoized" | "controlsFor" | "hasWeakEntries" | "prepareLoad" | "observe" | "clear"
>;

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
    if (settings.scope && !isOwnScope(settings.scope)) {
      refuseForeign(settings.scope, "scope", `memoize ${show(name)}`, "made by createScope");
    }
    this.name = name;
    this.fn = fn;
    this.settings = settings;
    this.memoized = standInForMember(hitPathOf(this), fn);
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
    const [, controls = controlsOf(memo, object)] = scopeOf(memo)?.expose(memo, object) ?? [];
    const { preset } = controls;
    controls.preset = (args, value, options) => {
      preset(args, value, options);
      this.preset.add(object);
    };
    return controls;
  }

  /** Whether it holds an object's entries weakly, so that they cannot be listed. */
  hasWeakEntries(object: object): boolean {
    const memo = activeMemo(this.memoFor(object));
    memo.clearIfReset();
    return memo.hasWeakEntries;
  }

  /** Checks dumped entries, and returns a function for each that loads it. */
  prepareLoad(object: object, entries: MemoDump["entries"]): (() => void)[] {
    return prepareLoad(activeMemo(this.memoFor(object)), entries);
  }

  /** Has `listener` hear of an object's memo, under `name`. Returns a function that removes it. */
  observe(object: object, name: string, listener: (event: MemberEvent) => unknown): () => void {
    return observe(this.memoFor(object), name, listener);
  }

  clear(object: object): void {
    const primary = this.memos.get(object);
    if (primary) currentMemo(primary)?.clear();
  }
}
