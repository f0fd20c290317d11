/**
 * What a job remembers of its ticks: the highest that have succeeded, the highest that have thrown, and a floor. A
 * tick at or below the floor is too old to be remembered, and counts as having run. A tick is only a name that sorts,
 * and is compared with no clock.
 *
 * Releases up to 0.2.0 may share the record. They carry the ledger over unread, and skip a tick that is before
 * `lastSuccessAt` or, in 0.2.0, in `ticks`. So `ticks` is written for them, and the ledger has a copy of
 * `lastSuccessAt`. If the two differ, such a release has succeeded since, with any tick that it would now skip.
 */
import { parseTicks, printTicks } from "./tick-text.ts";

/** "exhausted" is a failure that used up the attempts. Users see it as "failed". */
export type FailedEnd = "retry" | "failed" | "exhausted";

/** How a tick's last attempt ended, and its number. */
export interface Failure {
  how: FailedEnd;
  attempts: number;
}

export interface StoredLedger {
  /** These two are of the last run that a release with a ledger began. */
  fence?: number;
  owner?: string;
  /** `lastSuccessAt`, when the rest was written. */
  successAt?: number;
  floor?: number;
  succeeded?: string;
  threw?: [how: FailedEnd, attempts: number, ticks: string][];
}

/** The fields of a job's record that tell of its ticks. */
export interface TickFields {
  lastSuccessAt?: number;
  ticks?: number[];
  ledger?: StoredLedger;
}

/** Of the ticks that have succeeded, and again of those that have thrown. */
const MAX_TICKS = 1000;
/** Of the ticks below the floor whose retry may yet come. */
const MAX_OLD_FAILURES = 100;
/** As in 0.2.0: the length of `ticks`, and how far its next `lastSuccessAt` may fall below the present one. */
const MAX_RECENT_TICKS = 100;
const STAMP_ERROR_MS = 5000;

const rising = (a: number, b: number): number => a - b;

/** It may also throw if the ledger is damaged. */
export function isSoundLedger(ledger: StoredLedger): boolean {
  const { fence = 0, owner = "", successAt = 0, floor = 0, succeeded = "", threw = [] } = ledger;
  const isList = (text: string): boolean => parseTicks(text).length <= MAX_TICKS + MAX_OLD_FAILURES;
  return (
    typeof ledger === "object" &&
    typeof owner === "string" &&
    [fence, successAt, floor].every(Number.isFinite) &&
    isList(succeeded) &&
    threw.every(
      ([how, attempts, ticks]) =>
        ["retry", "failed", "exhausted"].includes(how) && Number.isSafeInteger(attempts) && isList(ticks),
    )
  );
}

/** One step's working copy. */
export class Ledger {
  readonly #lastRun: Pick<StoredLedger, "fence" | "owner">;
  #floor: number;
  /** Rising. */
  readonly #succeeded: number[];
  readonly #threw = new Map<number, Failure>();

  constructor({ lastSuccessAt, ticks = [], ledger = {} }: TickFields) {
    this.#lastRun = { fence: ledger.fence, owner: ledger.owner };
    this.#floor = ledger.floor ?? -Infinity;
    this.#succeeded = parseTicks(ledger.succeeded ?? "");
    for (const [how, attempts, text] of ledger.threw ?? [])
      for (const tick of parseTicks(text)) this.#threw.set(tick, { how, attempts });

    if (lastSuccessAt !== undefined && lastSuccessAt !== ledger.successAt) {
      this.#floor = Math.max(this.#floor, lastSuccessAt - 1);
      for (const tick of this.#threw.keys()) if (tick < lastSuccessAt) this.#threw.delete(tick);
    }
    for (const tick of ticks) if (!this.#hasFailedForGood(tick)) this.addSuccess(tick);
  }

  /** Gives nothing if the tick has yet to run. */
  outcomeOf(tick: number): Failure | "done" | undefined {
    return (
      this.#threw.get(tick) ?? (tick <= this.#floor || this.#succeeded.includes(tick) ? "done" : undefined)
    );
  }

  addSuccess(tick: number): void {
    this.#threw.delete(tick);
    const before = this.#succeeded.findLastIndex((other) => other <= tick);
    if (this.#succeeded[before] !== tick) this.#succeeded.splice(before + 1, 0, tick);
  }

  /** A run that has been replaced may tell of its failure late, after a success or a later attempt. */
  addFailure(tick: number, failure: Failure): void {
    const known = this.outcomeOf(tick);
    if (!known || (known !== "done" && known.attempts < failure.attempts)) this.#threw.set(tick, failure);
  }

  /** The fields to write, in a record whose last success began at `lastSuccessAt`. */
  toFields(lastSuccessAt: number | undefined): TickFields {
    const failures = [...this.#threw].sort(([a], [b]) => a - b);
    const floor = Math.max(
      this.#floor,
      this.#succeeded.at(-MAX_TICKS - 1) ?? -Infinity,
      failures.at(-MAX_TICKS - 1)?.[0] ?? -Infinity,
    );
    const succeeded = this.#succeeded.filter((tick) => tick > floor);
    const threw = [
      ...failures.filter(([tick, { how }]) => tick <= floor && how !== "exhausted").slice(-MAX_OLD_FAILURES),
      ...failures.filter(([tick]) => tick > floor),
    ];
    const ticks = [
      ...succeeded,
      ...threw.map(([tick]) => tick).filter((tick) => this.#hasFailedForGood(tick)),
    ]
      .filter((tick) => tick + STAMP_ERROR_MS >= (lastSuccessAt ?? -Infinity))
      .sort(rising)
      .slice(-MAX_RECENT_TICKS);
    return {
      lastSuccessAt,
      ticks: ticks.length > 0 ? ticks : undefined,
      ledger: {
        ...this.#lastRun,
        successAt: lastSuccessAt,
        floor: floor > -Infinity ? floor : undefined,
        succeeded: printTicks(succeeded) || undefined,
        threw: threw.length > 0 ? grouped(threw) : undefined,
      },
    };
  }

  /** Such a tick is in `ticks` too. One that awaits a retry is not, as that may go to a process of 0.2.0. */
  #hasFailedForGood(tick: number): boolean {
    return (this.#threw.get(tick)?.how ?? "retry") !== "retry";
  }
}

/** Ticks that failed alike share one list. */
function grouped(failures: [tick: number, failure: Failure][]): StoredLedger["threw"] {
  const groups = new Map<string, Failure & { ticks: number[] }>();
  for (const [tick, { how, attempts }] of failures) {
    const group = groups.get(`${how} ${attempts}`) ?? { how, attempts, ticks: [] };
    groups.set(`${how} ${attempts}`, group);
    group.ticks.push(tick);
  }
  return [...groups.values()].map(({ how, attempts, ticks }) => [how, attempts, printTicks(ticks)]);
}
