import { callable, readOptions } from "../support/checks.ts";
import { now } from "../support/clock.ts";
import { positiveDuration } from "../support/duration.ts";
import { logError } from "../support/log.ts";
import { ignore } from "../support/waiting.ts";
import { answer, makeCall } from "./call.ts";
import { checkVersion, DUMP_VERSION, dumpEntries, prepareLoad } from "./dump.ts";
import type { Entry } from "./entry.ts";
import { entryFor, keysOf, readArgs } from "./keys.ts";
import type { Memo, MemoListener } from "./memo.ts";
import { store, ttlOf } from "./store.ts";
import type { MemoControls } from "./types.ts";

function readTtl(options: object | undefined, action: string): number | undefined {
  return readOptions(action, options, { ttl: positiveDuration }).ttl;
}

/** Leaves only the entries that can be served, and throws unless all of those can be listed. */
function prepareToList(memo: Memo): void {
  memo.catchUp();
  if (memo.hasWeakEntries) throw new TypeError("Cannot list object arguments without weak: false");
  if (memo.expiry?.isDue) memo.sweep();
}

function remove(memo: Memo, args: readonly unknown[]): boolean {
  const entry = memo.lookUpLive(keysOf(memo.settings, args));
  if (entry) memo.drop(entry, "delete");
  return !!entry;
}

/**
 * `self` is the `this` of the calls that the controls make. `others` gives the function's memos for other objects,
 * which must lose whatever is removed or replaced here.
 */
export function controlsOf(memo: Memo, self?: object, others: () => Memo[] = () => []): MemoControls {
  const { settings } = memo;
  const find = (args: readonly unknown[]): Entry | undefined => memo.lookUpLive(keysOf(settings, args));
  const removeElsewhere = (args: readonly unknown[]): boolean =>
    others().filter((other) => remove(other, args)).length > 0;
  return {
    has: (...args) => !!find(args),

    peek(...args) {
      const entry = find(args);
      return entry && answer(memo, entry, self, args);
    },

    delete(...args) {
      const wasElsewhere = removeElsewhere(args);
      return remove(memo, args) || wasElsewhere;
    },

    clear() {
      for (const each of [memo, ...others()]) each.clear();
    },

    preset(args, value, options) {
      const entry = entryFor(settings, readArgs(args, "preset"));
      entry.ttl = readTtl(options, "preset");
      removeElsewhere(args);
      Promise.resolve(store(memo, entry, value)).catch((error) =>
        logError(memo.fn, "A preset promise failed", error),
      );
    },

    preload(argumentLists) {
      const checked = [...argumentLists].map((args) => readArgs(args, "preload"));
      return Promise.all(checked.map((args) => makeCall(memo, self, args))).then(ignore);
    },

    refresh(...args) {
      removeElsewhere(args);
      return store(memo, entryFor(settings, args), memo.fn.apply(self, args));
    },

    touch(args, options) {
      const ttl = readTtl(options, "touch");
      const entry = find(readArgs(args, "touch"));
      if (!entry) return false;
      entry.ttl = ttl ?? entry.ttl;
      // The ttl of a call in flight starts when it lands.
      const left = entry.flight ? Infinity : ttlOf(memo, entry);
      // A `ttl` function may have removed it.
      if (!memo.lookUp(entry.keys)) return false;
      memo.put(entry, left);
      return left > 0;
    },

    get size() {
      prepareToList(memo);
      return memo.size;
    },

    entries() {
      prepareToList(memo);
      return memo.entries().map((entry) => [[...entry.args], answer(memo, entry, self, entry.args)]);
    },

    stats() {
      return {
        hits: memo.hits,
        misses: memo.misses,
        evictions: memo.evictions,
        expirations: memo.expirations,
      };
    },

    inspect(...args) {
      const entry = memo.lookUp(keysOf(settings, args));
      if (!entry) return undefined;
      const time = now();
      return {
        value: answer(memo, entry, self, args),
        expiresIn: Math.max(0, entry.deadline - time),
        isStale: entry.deadline <= time,
        ...(settings.track && { age: time - (entry.storedAt ?? time), hits: entry.hits }),
        rank: settings.max && memo.entries().findIndex((other) => other.slot === entry.slot),
      };
    },

    dump() {
      const time = now();
      prepareToList(memo);
      return { version: DUMP_VERSION, entries: dumpEntries(memo, time) };
    },

    load(dump) {
      checkVersion(dump);
      for (const load of prepareLoad(memo, dump.entries)) load();
    },

    onEvent(listener) {
      // A copy, so that a listener that is added twice is removed once.
      const added = (callable(listener, "listener", "listen") as MemoListener).bind(undefined);
      memo.listen([...memo.listeners, added]);
      return () => memo.listen(memo.listeners.filter((other) => other !== added));
    },
  };
}
