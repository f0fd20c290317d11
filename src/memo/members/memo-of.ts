import { callable, refuse, show } from "../../core/checks.ts";
import { checkVersion, DUMP_VERSION } from "../dump.ts";
import { clearEveryMemo } from "../epoch.ts";
import type { MemberEvent, MemoControls, MemoDump } from "../types.ts";
import type { AnyMember } from "./member.ts";
import { anObject, type Members, memberNamed, membersOf } from "./registry.ts";

/**
 * A snapshot of all of an object's memoized results, from `memoOf(object).dump()`, to pass to `load`.
 *
 * @example
 * ```ts
 * import { type MembersDump, memoizeMethods, memoOf } from "oncely";
 *
 * const api = memoizeMethods({ double: (n: number) => n * 2 }, ["double"]);
 * api.double(2);
 * const dump: MembersDump = memoOf(api).dump();
 * console.log(dump.members.double?.length); // 1
 * ```
 */
export interface MembersDump {
  /** The version of this format. */
  version: 1;
  /** The results under the name of each method or getter, as in a `MemoDump`. */
  members: Record<string, MemoDump["entries"]>;
}

/**
 * Lists, saves and observes the results of all of an object's memoized members, from `memoOf(object)`. To clear them,
 * call `resetMemos(object)`.
 *
 * @example
 * ```ts
 * import { type MembersControls, memoizeMethods, memoOf } from "oncely";
 *
 * const api = memoizeMethods({ double: (n: number) => n * 2 }, ["double"]);
 * api.double(2);
 * const all: MembersControls = memoOf(api);
 * for (const [name, args, value] of all.entries()) console.log(name, ...args, value); // double 2 4
 * ```
 */
export interface MembersControls {
  /** The number of cached results. Throws `TypeError` if a member holds an object argument weakly (see `weak`). */
  readonly size: number;
  /** Returns `[name, args, value]` for each result. Throws `TypeError` if a member holds an argument weakly. */
  entries(): [name: string, args: unknown[], value: unknown][];
  /** Returns a snapshot of the settled results, for `load`. Throws `TypeError` if a member holds an argument weakly. */
  dump(): MembersDump;
  /** Adds the results of a `dump()`. If that names a member that is not memoized, it throws and loads nothing. */
  load(dump: MembersDump): void;
  /** Adds a listener for the events of every memoized member. Returns a function that removes it. */
  onEvent(listener: (event: MemberEvent) => unknown): () => void;
}

type ControlsOf<M> = M extends (...args: infer Args) => infer Value
  ? MemoControls<Args, Value>
  : MemoControls<[], M>;

/** An object without memos is a mistake, such as a test hook's context or a memoized function. */
function membersIn(object: object, action: string): Members {
  const members = membersOf(object);
  return members.size > 0 ? members : refuse(object, "the object", action, "one with a memoized member");
}

function pick(members: Members, name: string | symbol, action: string): AnyMember {
  return members.get(name) ?? refuse(name, "the name", action, "that of a memoized member");
}

function controlsOfAll(object: object, members: Members): MembersControls {
  // Symbols are known by their descriptions here, so that a dump is plain data.
  const named = new Map([...members].map(([name, member]) => [String(name), member]));
  const each = <T>(read: (controls: MemoControls, name: string) => T): T[] =>
    [...named].map(([name, member]) => {
      if (member.hasWeakEntries(object))
        throw new TypeError(`Cannot list object arguments without weak: false on the member ${show(name)}`);
      return read(member.controlsFor(object), name);
    });
  return {
    get size() {
      return each(({ size }) => size).reduce((sum, size) => sum + size, 0);
    },

    entries: () =>
      each(({ entries }, name) =>
        entries().map((entry): [string, ...typeof entry] => [name, ...entry]),
      ).flat(),

    dump: () => ({
      version: DUMP_VERSION,
      members: Object.fromEntries(each(({ dump }, name) => [name, dump().entries])),
    }),

    load(dump) {
      checkVersion(dump);
      const loads = Object.entries(anObject(dump.members, "members", "load")).flatMap(([name, entries]) =>
        pick(named, name, "load").prepareLoad(object, entries),
      );
      for (const load of loads) load();
    },

    onEvent(given) {
      const listener = callable(given, "listener", "listen");
      const stops = [...named].map(([name, member]) => member.observe(object, name, listener));
      return () => {
        for (const stop of stops) stop();
      };
    },
  };
}

/**
 * Returns the controls of an object's `@memo` methods and getters. Without a name, they list, save and observe all of
 * them. With a name, they are that member's `delete`, `clear`, `preset` and so on.
 *
 * @throws {TypeError} If the object has no memoized member.
 *
 * @example
 * ```ts
 * import { memo, memoOf } from "oncely";
 *
 * class Report {
 *   @memo get total() {
 *     return 1;
 *   }
 * }
 * const report = new Report();
 * memoOf(report, "total").preset([], 42);
 * console.log(report.total, memoOf(report).size); // 42 1
 * ```
 */
export function memoOf(object: object): MembersControls;
/**
 * Returns the controls of one memoized method or getter on one object: `delete`, `clear`, `preset` and so on. So
 * `memoOf(report, "total").clear()` invalidates it. A `private` or `protected` name needs a cast.
 *
 * @throws {TypeError} If that member is not memoized.
 */
export function memoOf<T extends object, Name extends keyof T>(
  object: Readonly<T>,
  name: Name,
): ControlsOf<T[Name]>;
/**
 * Returns the controls (`delete`, `clear`, `preset` and so on) of a memoized member that is private, as `"#name"`, or
 * overridden, as `"super.name"`.
 *
 * @throws {TypeError} If that member is not memoized.
 */
export function memoOf(object: object, name: `#${string}` | `super.${string}`): MemoControls;
export function memoOf(object: object, ...names: PropertyKey[]): unknown {
  anObject(object, "the object", "find memos");
  if (names.length === 0) return controlsOfAll(object, membersIn(object, "find memos"));
  const name = names[0] as string | symbol;
  const member = memberNamed(object, name);
  return (member ?? pick(membersIn(object, "find memos"), name, "find a memo")).controlsFor(object);
}

/**
 * Clears memoized results. `resetMemos(object)` clears that object's `@memo` members. `resetMemos()` clears every
 * memoized function and member in the process, as in `beforeEach(() => resetMemos())`. Lazy values are left alone.
 *
 * @throws {TypeError} If the object has no memoized member. For a memoized function, call its `clear()`.
 *
 * @example
 * ```ts
 * import { memoize, resetMemos } from "oncely";
 *
 * const root = memoize(Math.sqrt);
 * root(4);
 * resetMemos();
 * console.log(root.size); // 0
 * ```
 */
export function resetMemos(...objects: [object?: object]): void {
  if (objects.length === 0) {
    clearEveryMemo();
    return;
  }
  const object = anObject(objects[0], "the object", "reset memos");
  for (const member of membersIn(object, "reset memos").values()) member.clear(object);
}
