/** When a request that was made without a read may take effect, by the store's clock. */
import type { ScriptPort } from "../../store/backend.ts";
import type { ClockBounds } from "../../store/store.ts";

/** The longest that such a request may be on its way. One that misses this only costs another round trip. */
export const MAX_DELAY_MS = 1000;
/** A process that has not read the store's clock guesses that its own is right to within this. */
export const GUESS_MARGIN_MS = 500;

export interface Landing {
  /** For the times in the record. */
  now: ClockBounds;
  /** Whether `now` is only this machine's date, which the script then checks. */
  isGuess: boolean;
  from: number;
  until: number;
  /** How long after it was sent the request can land, unless `now` is a guess. */
  lastsFor: number;
}

/** `patience` is the session's. A call that fails for want of an answer has lasted that long. */
export function landingFor(port: ScriptPort, key: string, patience: number): Landing {
  const lastsFor = Math.min(MAX_DELAY_MS, patience / 2);
  const clock = port.clockOf(key);
  const known = clock?.rough();
  if (known && (known.latest - known.earliest < lastsFor / 2 || clock?.recent())) {
    const [from, until] = [Math.floor(known.earliest), Math.floor(known.earliest + lastsFor)];
    return { now: known, isGuess: false, from, until, lastsFor };
  }
  const date = Date.now();
  const now = { earliest: date - GUESS_MARGIN_MS, latest: date + GUESS_MARGIN_MS };
  const until = date + Math.floor(Math.min(GUESS_MARGIN_MS, lastsFor));
  return { now, isGuess: true, from: now.earliest, until, lastsFor };
}
