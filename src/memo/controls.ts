import { callable, readOptions } from "../core/checks.ts";
import { now } from "../core/clock.ts";
import { positiveDuration } from "../core/duration.ts";
import { logError } from "../core/log.ts";
import { ignore } from "../core/waiting.ts";
import { answer, makeCall } from "./call.ts";
import { checkVersion, DUMP_VERSION, dumpEntries, prepareLoad } from "./dump.ts";
import type { Entry } from "./entry.ts";
import { entryFor, keysOf, readArgs } from "./keys.ts";
import type { Memo, MemoListener } from "./memo.ts";
import { claimOwner, ownerOf } from "./receivers.ts";
import { store, ttlOf } from "./store.ts";
import type { MemoControls } from "./types.ts";

function readTtl(options: object | undefined, action: string): number | undefined {
  return readOptions(action, options, { ttl: positiveDuration }).ttl;
}

/** Leaves only the entries that can be served, and throws unless all of those can be listed. */
function prepareToList(memo: Memo): void {
  memo.clearIfReset();
  if (memo.hasWeakEntries) throw new TypeError("Cannot list object arguments without weak: false");
  if (memo.expiry?.isDue) memo.sweep();
}

function remove(memo: Memo, args: readonly unknown[]): boolean {
  const entry = memo.lookUpLive(keysOf(memo.settings, args));
  memo.invalidations++;
  if (entry) memo.drop(entry, "delete");
  return !!entry;
}

/** Before an entry is replaced: neither another object nor an earlier call may keep what it had. */
function supersede(memo: Memo, args: readonly unknown[]): void {
  memo.invalidations++;
  for (const other of memo.others()) remove(other, args);
}

/** `self` is the `this` of the calls that the controls make, if they are a member's. */
export function controlsOf(memo: Memo, self?: object): MemoControls {
  const { settings } = memo;
  const find = (args: readonly unknown[], within: Memo = memo): Entry | undefined =>
    within.lookUpLive(keysOf(settings, args));
  const valueIn = (entry: Entry, args: readonly unknown[]): unknown =>
    answer(memo, entry, self ?? ownerOf(memo), args);
  return {
    has: (...args) => !!find(args) || memo.others().some((other) => find(args, other)),

    peek(...args) {
      const entry = find(args);
      return entry && valueIn(entry, args);
    },

    delete: (...args) => [memo, ...memo.others()].filter((each) => remove(each, args)).length > 0,

    clear: () => memo.clear(),

    preset(args, value, options) {
      const entry = entryFor(settings, readArgs(args, "preset"));
      entry.ttl = readTtl(options, "preset");
      supersede(memo, args);
      Promise.resolve(store(memo, entry, value)).catch((error) =>
        logError(memo.fn, "A preset promise failed", error),
      );
    },

    preload(argumentLists) {
      const checked = [...argumentLists].map((args) => readArgs(args, "preload"));
      return Promise.all(checked.map((args) => makeCall(memo, self ?? claimOwner(memo), args))).then(ignore);
    },

    refresh(...args) {
      supersede(memo, args);
      return store(memo, entryFor(settings, args), memo.fn.apply(self ?? claimOwner(memo), args));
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
      return memo.entries().map((entry) => [[...entry.args], valueIn(entry, entry.args)]);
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
        value: valueIn(entry, args),
        expiresIn: Math.max(0, entry.deadline - time),
        isStale: entry.deadline <= time,
        ...(settings.track && { age: time - (entry.storedAt ?? time), hits: entry.hits }),
        rank: settings.max && memo.entries().findIndex((other) => other.slot === entry.slot),
      };
    },

    dump() {
      // Whichever object came first after a `load` would get this one's results.
      if (memo.receivers?.others.size)
        throw new TypeError("Cannot dump a function that uses `this` for several objects: use @memo");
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
