/** A memo's entries as plain data, and back. docs/formats.md describes the format. */
import { check, list, refuse } from "../core/checks.ts";
import { positiveDuration } from "../core/duration.ts";
import { shedContext } from "../core/shed-context.ts";
import { isThenable } from "../core/waiting.ts";
import type { Entry } from "./entry.ts";
import { entryFor, keysOf, readArgs } from "./keys.ts";
import type { Memo } from "./memo.ts";
import { storeEntry, ttlOf } from "./store.ts";
import type { MemoDump } from "./types.ts";

export const DUMP_VERSION = 1;

const aDate = /* @__PURE__ */ check<number>("a number of milliseconds", (value) => Number.isFinite(value));

export function checkVersion(dump: { version: number } | undefined): void {
  if (dump?.version !== DUMP_VERSION) refuse(dump?.version, "version", "load", `${DUMP_VERSION}`);
}

/** `time` is from before the expired entries were taken out, so that each has some time left. */
export function dumpEntries(memo: Memo, time: number): MemoDump["entries"] {
  // Arguments that have changed since the call would put the value under another `key` when loaded.
  const canLoad = (entry: Entry): boolean =>
    !entry.flight && (entry.keys === entry.args || memo.lookUp(keysOf(memo.settings, entry.args)) === entry);
  const date = Date.now();
  return memo
    .entries()
    .filter(canLoad)
    .map((entry) => ({
      args: [...entry.args],
      value: entry.result,
      ttl: entry.deadline < Infinity ? entry.deadline - time : undefined,
      ...(entry.deadline < Infinity && { expiresAt: date + entry.deadline - time }),
      async: isThenable(entry.value),
    }));
}

/** Checks all of a dump's entries, and returns a function for each that loads it. */
export function prepareLoad(memo: Memo, dumped: MemoDump["entries"]): (() => void)[] {
  return Array.from(list(dumped, "entries", "load") as typeof dumped, (one) => {
    const entry = entryFor(memo.settings, readArgs(one?.args, "load"));
    entry.result = one.value;
    entry.value = one.async ? shedContext(Promise.resolve(one.value)) : one.value;
    // A dumped ttl is the time that was left, so it is not the entry's own: `touch` restarts the memo's.
    const ttl = one.ttl === undefined ? ttlOf(memo, entry) : positiveDuration(one.ttl, "ttl", "load");
    if (one.expiresAt === undefined) return () => storeEntry(memo, entry, ttl);
    const left = Math.min(ttl, aDate(one.expiresAt, "expiresAt", "load") - Date.now());
    return () => left > 0 && storeEntry(memo, entry, left);
  });
}
