import { callable, check, list, readOptions } from "../support/checks.ts";
import { now } from "../support/clock.ts";
import { lifetime } from "../support/duration.ts";
import { ignore } from "../support/waiting.ts";
import { Memo } from "./memo.ts";
import type { Settings } from "./settings.ts";
import type { Entry } from "./table.ts";
import type { MemoControls, MemoDump } from "./types.ts";

const DUMP_VERSION = 1;

/** Checks a whole dump, so that a bad one loads nothing. */
export function readDump(dump: MemoDump): MemoDump["entries"] {
  const action = "load a dump";
  check(`${DUMP_VERSION}`, (version) => version === DUMP_VERSION, "number")(dump?.version, "version", action);
  list(dump.entries, "entries", action);
  return Array.from(dump.entries, (entry) => ({
    ...entry,
    args: [...list(entry?.args, "args", action)],
    ttl: lifetime(entry.ttl ?? Infinity, "ttl", action),
  }));
}

/** The controls of `home`. `self` is the `this` of the calls that they make. */
export function controlsOf(home: Memo, settings: Settings, self?: object): MemoControls {
  // Outside a run, a scoped memo's controls act on an empty memo that is then forgotten.
  const current = (): Memo => home.current() ?? new Memo(ignore, settings);
  const find = (args: unknown[]): Entry | undefined => {
    const memo = current();
    const leaf = memo.live(home.keysOf(args));
    return leaf ? memo.table.read(leaf) : undefined;
  };
  const listable = (): Memo => {
    const memo = current();
    if (memo.table.hasWeakEntries) {
      throw new TypeError(
        "Cannot list the entries: some have object arguments, held weakly. Pass weak: false",
      );
    }
    memo.tidy();
    return memo;
  };
  const entries = (): Entry[] => {
    const { table } = listable();
    return table.slots().map(table.read, table);
  };
  const readTtl = (action: string, args: unknown, options?: object): number | undefined => {
    list(args, "the arguments", action);
    return readOptions(action, options, { ttl: lifetime }).ttl;
  };

  return {
    has: (...args) => !!find(args),
    peek(...args) {
      const entry = find(args);
      return entry && home.valueOf(entry, self, args);
    },
    delete(...args) {
      const memo = current();
      const leaf = memo.live(home.keysOf(args));
      if (leaf) memo.remove(leaf, "delete");
      return !!leaf;
    },
    clear: () => current().clear(),
    preset([...args], value, options) {
      const entry = home.entryFor(args, home.keysOf(args), readTtl("preset", args, options));
      current().store(entry, value);
      entry.flight?.promise.catch(ignore);
    },
    preload(lists) {
      const calls = Array.from(lists, (args) => [...list(args, "the arguments", "preload")]);
      return Promise.all(calls.map((args) => home.call(self, args))).then(ignore);
    },
    refresh: (...args) => (home.current() ?? home).refresh(self, args, home.keysOf(args)),
    touch(args, options) {
      const ttl = readTtl("touch", args, options);
      const entry = find([...args]);
      if (entry) {
        entry.ttl = ttl ?? entry.ttl;
        current().restart(entry);
      }
      return !!entry;
    },
    get size() {
      return listable().table.size;
    },
    entries: () => entries().map((entry) => [[...entry.args], home.valueOf(entry, self, entry.args)]),
    stats: () => ({ ...current().stats }),
    inspect(...args) {
      const { table } = current();
      const leaf = table.find(home.keysOf(args));
      if (!leaf) return;
      const entry = table.read(leaf);
      const time = now();
      return {
        value: home.valueOf(entry, self, args),
        expiresIn: Math.max(0, entry.expires - time),
        isStale: entry.expires <= time,
        isPending: !!entry.flight,
        age: entry.storedAt === undefined ? undefined : time - entry.storedAt,
        hits: entry.hits,
        evictionRank: settings.max && table.slots().indexOf(leaf as number),
      };
    },
    dump() {
      const time = now();
      return {
        version: DUMP_VERSION,
        entries: entries()
          .filter((entry) => !entry.flight)
          .map(({ args, value, result, expires }) => ({
            args: [...args],
            value: result,
            ...(expires < Infinity && { ttl: expires - time }),
            ...(!Object.is(value, result) && { async: true }),
          })),
      };
    },
    load(dump) {
      const memo = current();
      for (const { args, value, ttl, async } of readDump(dump)) {
        memo.settle(
          home.entryFor(args, home.keysOf(args), ttl),
          async ? Promise.resolve(value) : value,
          value,
        );
      }
    },
    onEvent: (listener) => home.listen(callable(listener, "the listener", "listen")),
  };
}
