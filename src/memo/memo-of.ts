import { refuse } from "../support/checks.ts";
import { DUMP_VERSION, readDump } from "./controls.ts";
import { anObject, controlsFor, type Member, membersOf } from "./member.ts";
import { clearAll } from "./memo.ts";
import type { MemoControls, MemoDump } from "./types.ts";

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
 * What can be done with all of an object's memoized members at once. Each throws if `size` would for a member.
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
}

type ControlsOf<M> = M extends (...args: infer Args) => infer Value
  ? MemoControls<Args, Value>
  : MemoControls<[], M>;

/** An object without memos is a mistake, such as a test hook's context or a memoized function. */
function membersIn(object: unknown, action: string): Map<string | symbol, Member> {
  const members = membersOf(anObject(object, "the object", action));
  return members.size > 0 ? members : refuse(object, "the object", action, "one with a memoized member");
}

function pick(members: Map<string | symbol, Member>, name: string | symbol, action: string): Member {
  return members.get(name) ?? refuse(name, "the name", action, "that of a memoized member");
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
  const members = membersIn(object, "find memos");
  if (names.length > 0) return controlsFor(pick(members, names[0] as string, "find a memo"), object);
  // Symbols are known by their descriptions here, so that a dump is plain data.
  const named = new Map([...members].map(([name, member]) => [String(name), member]));
  const each = <T>(read: (controls: MemoControls) => T): [string, T][] =>
    [...named].map(([name, member]) => [name, read(controlsFor(member, object))]);
  return {
    get size() {
      return each((controls) => controls.size).reduce((sum, [, size]) => sum + size, 0);
    },
    entries: () =>
      each((controls) => controls.entries()).flatMap(([name, entries]) =>
        entries.map((entry): [string, unknown[], unknown] => [name, ...entry]),
      ),
    dump: () => ({
      version: DUMP_VERSION,
      members: Object.fromEntries(each((controls) => controls.dump().entries)),
    }),
    load(dump) {
      if (dump?.version !== DUMP_VERSION) refuse(dump?.version, "version", "load", `${DUMP_VERSION}`);
      const parts = Object.entries(anObject(dump.members, "members", "load")).map(
        ([name, entries]) => [pick(named, name, "load"), { version: dump.version, entries }] as const,
      );
      for (const [member, part] of parts) readDump(member.memoFor(object), part);
      for (const [member, part] of parts) controlsFor(member, object).load(part);
    },
  } satisfies MembersControls;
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
  const [object] = objects;
  if (objects.length === 0) clearAll();
  else {
    for (const member of membersIn(object, "reset memos").values()) {
      if (member.memos.has(object as object)) controlsFor(member, object as object).clear();
    }
  }
}
