/** A throttle's limit, from the options. The store has only what a key has used, by period. */
import { createThrottle, memoryStore, type ThrottleOptions } from "../../../mod.ts";
import type { Options } from "../arguments.ts";
import { UsageError } from "../exit.ts";

export function hasLimit({ count, period, burst, resets, "time-zone": timeZone }: Options): boolean {
  return [count, period, burst, resets, timeZone].some((value) => value !== undefined);
}

export function limitOf({ count, period, burst, resets, "time-zone": timeZone }: Options): ThrottleOptions {
  if (!count || !(period || resets)) {
    throw new UsageError(
      "A store does not keep a throttle's limit. Pass your program's, as in --count 100 --period 1m, or --count 100 --resets day",
    );
  }
  if (Number(period)) throw new UsageError("The option --period needs a unit, as in 60s");
  const limit = {
    count: Number(count),
    period,
    burst: burst === undefined ? undefined : Number(burst),
    resets,
    timeZone,
  } as ThrottleOptions;
  try {
    // The factory checks the limit, before any connection is made.
    createThrottle(memoryStore(), "limit", limit);
  } catch (error) {
    throw new UsageError(`The limit is wrong: ${(error as Error).message.replace(/^.*?: |, got .*/gs, "")}`);
  }
  return limit;
}
