import { list } from "../core/checks.ts";
import { snapshot } from "./by-value/snapshot.ts";
import { tokensOf } from "./by-value/tokens.ts";
import { Entry, type Keys } from "./entry.ts";
import type { MemoSettings } from "./settings.ts";

/** Whether a call's keys are simply its arguments. */
export function keysAreArguments(settings: MemoSettings): boolean {
  return !settings.key && settings.by !== "value" && settings.length === undefined;
}

/** Checks and copies a list that stands for a call's arguments. */
export function readArgs(args: unknown, action: string): unknown[] {
  return [...list(args, "args", action)];
}

function countedArguments(settings: MemoSettings, args: readonly unknown[]): readonly unknown[] {
  return settings.length === undefined ? args : args.slice(0, settings.length);
}

/** What a call is compared by. */
export function keysOf(settings: MemoSettings, args: readonly unknown[]): Keys {
  const { key } = settings;
  const counted = countedArguments(settings, args);
  const keys = key ? [key(...counted)] : counted;
  return settings.by === "value" ? tokensOf(keys) : keys;
}

/** The entry for a call. Make it before the function runs, as that may change its arguments. */
export function entryFor(
  settings: MemoSettings,
  args: readonly unknown[],
  keys: Keys = keysOf(settings, args),
): Entry {
  const counted = countedArguments(settings, args);
  if (settings.by !== "value") return new Entry(keys, counted);
  // Tokens were pushed onto an array with room to spare, which their copy does not have.
  return new Entry([...keys], settings.key ? counted : snapshot(counted));
}
