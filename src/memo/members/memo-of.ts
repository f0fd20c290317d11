import { callable, refuse, show } from "../../support/checks.ts";
import { checkVersion, DUMP_VERSION } from "../dump.ts";
import { clearEveryMemo } from "../memo.ts";
import type { MemberEvent, MemoControls, MemoDump } from "../types.ts";
import type { AnyMember } from "./member.ts";
import { anObject, type Members, memberNamed, membersOf } from "./registry.ts";

/**
 * The entries of all of an object's memoized members, as plain data.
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
  /** Each member's entries, as in a `MemoDump`. */
  members: Record<string, MemoDump["entries"]>;
}

/**
 * What can be done with all of an object's memoized members at once. Counting, listing and dumping throw
 * if they would for one member.
 *
 * @example
 * ```ts
 * import { type MembersControls, memoizeMethods, memoOf } from "oncely";
 *
 * const api = memoizeMethods({ double: (n: number) => n * 2 }, ["double"]);
 * api.double(2);
 * const all: MembersControls = memoOf(api);
 * console.log(all.size, all.entries()); // 1 [["double", [2], 4]]
 * ```
 */
export interface MembersControls {
  /** The number of entries. */
  readonly size: number;
  /** Each entry, after the name of its member. */
  entries(): [name: string, args: unknown[], value: unknown][];
  /** The settled entries as plain data. */
  dump(): MembersDump;
  /** Adds a dump's entries. It refuses the whole dump if it names a member that is not memoized. */
  load(dump: MembersDump): void;
  /** Adds a listener to every member, and returns a function that removes it. */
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
 * Returns the controls of one object's memoized member or, without a name, of all of them.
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
export function memoOf<T extends object, Name extends keyof T>(
  object: Readonly<T>,
  name: Name,
): ControlsOf<T[Name]>;
export function memoOf(object: object, name: `#${string}` | `super.${string}`): MemoControls;
export function memoOf(object: object, ...names: PropertyKey[]): unknown {
  anObject(object, "the object", "find memos");
  if (names.length === 0) return controlsOfAll(object, membersIn(object, "find memos"));
  const name = names[0] as string | symbol;
  const member = memberNamed(object, name);
  return (member ?? pick(membersIn(object, "find memos"), name, "find a memo")).controlsFor(object);
}

/**
 * Empties the memoized members of one object or, given nothing, every memo in the process. It leaves lazy
 * values alone.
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
