/** Methods and getters that keep one memo for each object, and the records by which they are found again. */
import { type Check, check } from "../support/checks.ts";
import { call, serve } from "./call.ts";
import { expose } from "./controls.ts";
import { type Computation, createMemo, type Memo } from "./memo.ts";
import type { Settings } from "./settings.ts";
import { findOne } from "./table.ts";
import { findFew, isObject } from "./trie.ts";
import type { MemoControls } from "./types.ts";

export interface Member {
  name: string | symbol;
  /** What takes the place of the method or the getter. */
  memoized: Computation;
  memos: WeakMap<object, Memo>;
  memoFor(object: object): Memo;
}

export const anObject: Check<object> = /* @__PURE__ */ check("an object", isObject);

/** Members, by the prototype, class or object that has them. */
const declared = /* @__PURE__ */ new WeakMap<object, Set<Member>>();

/** Never name this `declare`: Bun before 1.4 takes a statement that starts so for the keyword, and crashes. */
export function recordMember(owner: object, member: Member): void {
  declared.set(owner, (declared.get(owner) ?? new Set<Member>()).add(member));
}

/** An object, then its prototypes. */
export function chainOf(object: object | null): object[] {
  return object ? [object, ...chainOf(Object.getPrototypeOf(object))] : [];
}

/** The method or the getter that `owner` itself has under `name`. */
export function ownFunction(owner: object, name: PropertyKey): unknown {
  const descriptor = Object.getOwnPropertyDescriptor(owner, name);
  return descriptor?.get ?? descriptor?.value;
}

function findShort(memo: Memo, count: number, a: unknown, b: unknown, c: unknown): unknown {
  if (count === 0) return memo.roots[1];
  return count === 1 ? findOne(memo, a) : findFew(memo, count, a, b, c);
}

export function createMember(name: string | symbol, fn: Computation, settings: Settings): Member {
  const memos = new WeakMap<object, Memo>();
  const { key, by, length, scope } = settings;
  const isDirect = !key && by !== "value" && length === undefined && !scope;
  function memoized(this: unknown, ...args: unknown[]): unknown {
    const memo = isDirect && args.length < 4 && memos.get(this as object);
    const value = memo ? serve(memo, findShort(memo, args.length, args[0], args[1], args[2])) : undefined;
    return value === undefined ? slow.apply(this, args) : value;
  }
  function slow(this: unknown, ...args: unknown[]): unknown {
    // Calls without an object share one memo. A primitive can own none.
    const object = this ?? memos;
    if (!isObject(object)) return fn.apply(this, args);
    const memo = scope ? scope.current(member.memoFor(object)) : member.memoFor(object);
    return memo ? call(memo, this, args) : fn.apply(this, args);
  }
  const member: Member = {
    name,
    memos,
    memoized: Object.defineProperties(memoized, { name: { value: fn.name }, length: { value: fn.length } }),
    memoFor(object) {
      if (!memos.has(object)) memos.set(object, createMemo(fn, settings));
      return memos.get(object) as Memo;
    },
  };
  return member;
}

export function controlsFor(member: Member, object: object): MemoControls {
  const memo = member.memoFor(object);
  return (memo.settings.scope?.expose ?? expose)(memo, object)[1];
}

/**
 * An object's members by name, the nearest first. One that is overridden still answers calls through
 * `super`, so it is listed too, with "super." before its name for each override.
 */
export function membersOf(object: object): Map<string | symbol, Member> {
  const members = new Map<string | symbol, Member>();
  const chain = chainOf(object);
  const seen = new Set<Member>();
  chain.forEach((owner, depth) => {
    for (const member of [...(declared.get(owner) ?? [])].reverse()) {
      if (seen.has(member)) continue;
      seen.add(member);
      let { name } = member;
      const isOverridden = chain.slice(0, depth).some((nearer) => Object.hasOwn(nearer, name));
      if (isOverridden) name = `super.${String(name)}`;
      while (members.has(name)) name = `super.${String(name)}`;
      members.set(name, member);
    }
  });
  return members;
}
