import { snapshot } from "./by-value/snapshot.ts";
import { tokensOf } from "./by-value/tokens.ts";
import { createEntry, type Entry } from "./entry.ts";
import type { Settings } from "./settings.ts";

function countedArguments({ length }: Settings, args: readonly unknown[]): readonly unknown[] {
  return length !== undefined && args.length > length ? args.slice(0, length) : args;
}

/** What a call is compared by. */
export function keysOf(settings: Settings, args: readonly unknown[]): readonly unknown[] {
  const { key, byValue } = settings;
  const counted = countedArguments(settings, args);
  const keys = key ? [key(...counted)] : counted;
  return byValue ? tokensOf(keys) : keys;
}

/** The entry for a call. Make it before the function runs, as that may change its arguments. */
export function entryFor(
  settings: Settings,
  args: readonly unknown[],
  keys: readonly unknown[] = keysOf(settings, args),
): Entry {
  const { key, byValue, track } = settings;
  const counted = countedArguments(settings, args);
  // Tokens were pushed onto an array with room to spare, which their copy does not have.
  const entry = byValue
    ? createEntry(keys.slice(), key ? counted : snapshot(counted))
    : createEntry(keys, counted);
  if (track) entry.usage = { hits: 0, storedAt: undefined };
  return entry;
}
