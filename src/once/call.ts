/** What `run` and `runIn` have in common. */
import type { Stopwatch } from "../core/clock.ts";
import type { Site } from "../store/monitor.ts";
import type { Answers } from "./answers.ts";
import type { HolderSettings } from "./holder.ts";
import type { OnceRecord } from "./record.ts";

/** A call for `runIn` to make, from a `Once`'s `oncelyCall`. That method is no part of its type. */
export interface CheckedCall {
  record: OnceRecord;
  /** Its SHA-256. Empty if the call has none. */
  fingerprint: string;
  timeout: number;
  waited: Stopwatch;
  settings: HolderSettings;
  answers: Answers;
  site: Site;
}

/** The pause before another look at a key whose end nobody announces, for a call that has waited this long. */
export function pauseAfter(waited: number): number {
  return Math.min(5 + waited / 4, 1000);
}
