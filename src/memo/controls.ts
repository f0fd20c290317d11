import { callable, list, readOptions, show } from "../support/checks.ts";
import { now } from "../support/clock.ts";
import { lifetime } from "../support/duration.ts";
import { workCanVanish } from "../support/flight.ts";
import { ignore } from "../support/waiting.ts";
import { answer, makeCall } from "./call.ts";
import { checkVersion, DUMP_VERSION, dumpEntries, prepareLoad } from "./dump.ts";
import type { Entry } from "./entry.ts";
import { entryFor, keysOf } from "./keys.ts";
import type { Subscription } from "./listeners.ts";
import type { Memo } from "./memo.ts";
import { activeMemo } from "./runs.ts";
import { deadlineAfter, startTime, store, ttlOf } from "./store.ts";
import type { MemoControls, MemoInspection } from "./types.ts";

/** The object and the name of a memoized member. */
export interface Owner {
  readonly object: object;
  readonly name: string | symbol;
}

function readArgs(args: unknown, action: string): unknown[] {
  return [...list(args, "args", action)];
}

function readTtl(options: object | undefined, action: string): number | undefined {
  return readOptions(action, options, { ttl: lifetime }).ttl;
}

/** Leaves only the entries that can be served, and throws unless all of those can be listed. */
function prepareToList(memo: Memo, owner: Owner | undefined): Memo {
  memo.catchUp();
  if (memo.weakEntries) {
    const where = owner ? ` on the member ${show(owner.name)}` : "";
    throw new TypeError(`Cannot list object arguments without weak: false${where}`);
  }
  if (memo.expiry && (workCanVanish() || memo.expiry.earliest <= now())) memo.sweep();
  return memo;
}

function touch(memo: Memo, keys: readonly unknown[], ownTtl: number | undefined): boolean {
  const found = memo.lookUpLive(keys);
  if (!found) return false;
  // A pending entry's ttl starts when it settles.
  const ttl = found.pending ? Infinity : (ownTtl ?? ttlOf(memo, found));
  // Found again, as a `ttl` function may have used the memo.
  const entry = memo.lookUp(keys);
  if (!entry) return false;
  if (ttl === 0) {
    memo.drop(entry, "expire");
    return false;
  }
  entry.ttl = ownTtl ?? entry.ttl;
  memo.put(entry, deadlineAfter(ttl));
  return true;
}

function describe(memo: Memo, { deadline, usage, slot }: Entry): Omit<MemoInspection, "value"> {
  const time = now();
  return {
    expiresIn: Math.max(0, deadline - time),
    isStale: deadline <= time,
    ...(usage && { age: time - (usage.storedAt ?? time), hits: usage.hits }),
    rank: memo.settings.max && memo.list().findIndex((other) => other.slot === slot),
  };
}

export function controlsOf(home: Memo, owner?: Owner): MemoControls {
  const { fn, settings } = home;
  const active = (): Memo => activeMemo(home);
  const self = owner?.object;
  return {
    has: (...args) => !!active().lookUpLive(keysOf(settings, args)),

    peek(...args) {
      const memo = active();
      const entry = memo.lookUpLive(keysOf(settings, args));
      return entry && answer(memo, entry, self, args);
    },

    delete(...args) {
      const memo = active();
      const entry = memo.lookUpLive(keysOf(settings, args));
      if (entry) memo.drop(entry, "delete");
      return !!entry;
    },

    clear: () => active().clear(),

    preset(args, value, options) {
      const memo = active();
      const entry = entryFor(settings, readArgs(args, "preset"));
      entry.ttl = readTtl(options, "preset");
      home.presets++;
      Promise.resolve(store(memo, entry, startTime(memo), value)).catch(ignore);
    },

    preload(argumentLists) {
      const memo = active();
      const checked = [...argumentLists].map((args) => readArgs(args, "preload"));
      return Promise.all(checked.map((args) => makeCall(memo, self, args))).then(ignore);
    },

    refresh(...args) {
      const memo = active();
      return store(memo, entryFor(settings, args), startTime(memo), fn.apply(self, args));
    },

    touch(args, options) {
      const ttl = readTtl(options, "touch");
      return touch(active(), keysOf(settings, readArgs(args, "touch")), ttl);
    },

    get size() {
      return prepareToList(active(), owner).size;
    },

    entries() {
      const memo = prepareToList(active(), owner);
      return memo.list().map((entry) => [[...entry.args], answer(memo, entry, self, entry.args)]);
    },

    stats() {
      const { hits, misses, evictions, expirations } = home;
      return { hits, misses, evictions, expirations };
    },

    inspect(...args) {
      const memo = active();
      const entry = memo.lookUp(keysOf(settings, args));
      return entry && { value: answer(memo, entry, self, args), ...describe(memo, entry) };
    },

    dump() {
      const time = now();
      const memo = prepareToList(active(), owner);
      return { version: DUMP_VERSION, entries: dumpEntries(memo, memo.list(), time) };
    },

    load(dump) {
      checkVersion(dump);
      prepareLoad(active(), dump.entries)();
    },

    onEvent: (listener) =>
      home.subscribe({ listener: callable(listener, "listener", "listen") as Subscription["listener"] }),
  };
}
