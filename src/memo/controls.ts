import { callable, list, readOptions, refuse } from "../support/checks.ts";
import { now } from "../support/clock.ts";
import { lifetime } from "../support/duration.ts";
import { workCanVanish } from "../support/flight.ts";
import { ignore, isThenable } from "../support/waiting.ts";
import { answer, call, entryFor, hitPath, keysOf, settle, store } from "./call.ts";
import { type Computation, clear, drop, live, lookUp, type Memo, put, sweep } from "./memo.ts";
import { type Entry, entriesOf } from "./table.ts";
import type { MemoControls, MemoDump } from "./types.ts";

export const DUMP_VERSION = 1;

/** Checks a whole dump before any of it is loaded. */
export function readDump(memo: Memo, dump: MemoDump): Entry[] {
  if (dump?.version !== DUMP_VERSION) refuse(dump?.version, "version", "load", `${DUMP_VERSION}`);
  return (list(dump.entries, "entries", "load") as MemoDump["entries"]).map((dumped) =>
    entryFor(memo, readArgs(dumped?.args, "load"), readTtl({ ttl: dumped.ttl }, "load")),
  );
}

function readArgs(args: unknown, action: string): unknown[] {
  return [...list(args, "args", action)];
}

function readTtl(options: object | undefined, action: string): number | undefined {
  return readOptions(action, options, { ttl: lifetime }).ttl;
}

/** Leaves only the entries that can be served, all of them on the ring. */
function listable(memo: Memo): Memo {
  lookUp(memo, []);
  if (memo.mortal) throw new TypeError("Cannot list object arguments without weak: false");
  if (workCanVanish() || memo.expires <= now()) sweep(memo);
  return memo;
}

/** `self` is the `this` of the calls that the controls make. */
export function controlsOf(memo: Memo, self?: object): MemoControls {
  return {
    has: (...args) => !!live(memo, keysOf(memo, args)),
    peek: (...args) => answer(memo, live(memo, keysOf(memo, args)), self, args),
    delete: (...args) => {
      const entry = live(memo, keysOf(memo, args));
      if (entry) drop(memo, entry, "delete");
      return !!entry;
    },
    clear: () => clear(memo),
    preset: (args, value, options) => {
      const entry = entryFor(memo, readArgs(args, "preset"), readTtl(options, "preset"));
      Promise.resolve(store(memo, entry, value)).catch(ignore);
    },
    preload: (lists) =>
      Promise.all(
        [...lists].map((args) => readArgs(args, "preload")).map((args) => call(memo, self, args)),
      ).then(ignore),
    refresh: (...args) => store(memo, entryFor(memo, args), memo.fn.apply(self, args)),
    touch: (args, options) => {
      const ttl = readTtl(options, "touch");
      const entry = live(memo, keysOf(memo, readArgs(args, "touch")));
      if (entry) {
        entry.ttl = ttl ?? entry.ttl;
        put(memo, entry);
      }
      return !!entry;
    },
    get size() {
      return listable(memo).size;
    },
    entries: () =>
      entriesOf(listable(memo)).map((entry) => [[...entry.args], answer(memo, entry, self, entry.args)]),
    stats: () => ({ ...memo.stats }),
    inspect: (...args) => {
      const entry = lookUp(memo, keysOf(memo, args));
      const time = now();
      const left = (entry?.expires ?? Infinity) - time;
      return (
        entry && {
          value: answer(memo, entry, self, args),
          expiresIn: Math.max(0, left),
          isStale: left <= 0,
          ...(memo.settings.track && { age: time - (entry.time ?? time), hits: entry.hits ?? 0 }),
          rank: memo.max && entriesOf(memo).indexOf(entry),
        }
      );
    },
    dump: () => {
      const time = now();
      return {
        version: DUMP_VERSION,
        entries: entriesOf(listable(memo))
          // Arguments that have changed since the call would put the value under another `key` when loaded.
          .filter((entry) => !entry.flight && lookUp(memo, keysOf(memo, entry.args)) === entry)
          .map((entry) => ({
            args: [...entry.args],
            value: entry.result,
            ttl: (entry.expires as number) < Infinity ? (entry.expires as number) - time : undefined,
            async: isThenable(entry.value),
          })),
      };
    },
    load: (dump) =>
      readDump(memo, dump).forEach((entry, at) => {
        const { value, async } = dump.entries[at] as MemoDump["entries"][0];
        settle(memo, entry, async ? Promise.resolve(value) : value, value);
        // That was the time left. A `touch` should restart the memo's own ttl.
        entry.ttl = undefined;
      }),
    onEvent: (listener) => {
      memo.listeners = [...memo.listeners, callable(listener, "listener", "listen")];
      memo.quickEra = -1;
      return () => {
        memo.listeners = memo.listeners.filter((other) => other !== listener);
      };
    },
  };
}

/** A memo as users see it. A scope has its own way to do this. */
export function expose(memo: Memo, self?: object): [call: Computation, controls: MemoControls] {
  return [hitPath(memo), controlsOf(memo, self)];
}
