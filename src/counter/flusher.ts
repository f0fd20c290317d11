/** Hands one key's sum to the user's `flush`, under a lease. Keys here are in their stored form. */

import { show } from "../core/checks.ts";
import { stopwatch } from "../core/clock.ts";
import { emitError } from "../core/events.ts";
import { Flights } from "../core/flights.ts";
import { uniqueId } from "../core/ids.ts";
import { KeptTerm } from "../core/kept-term.ts";
import { givingBackIfLost } from "../core/resend.ts";
import { ignore } from "../core/waiting.ts";
import { observing, type Site } from "../store/monitor.ts";
import { Watch } from "../store/watch.ts";
import { fromStored } from "../work/stored-text.ts";
import type { When } from "./machine.ts";
import type { Sums } from "./sums.ts";
import type { CounterOptions } from "./types.ts";

interface FlushSettings extends Pick<CounterOptions, "flush" | "afterFlush" | "onEvent"> {
  leaseTtl: number;
  site: Site;
}

/** The other flusher may be dead, and a process that is stopping has no time to wait out its lease. */
const MAX_WAIT_FOR_FLUSHER_MS = 5000;

export class Flusher {
  readonly sums: Sums;
  readonly #settings: FlushSettings;
  /** By their first tokens. */
  readonly #underWay = new Flights<string, number, { token: string; key: string }>();

  constructor(sums: Sums, settings: FlushSettings) {
    this.sums = sums;
    this.#settings = settings;
  }

  /** Hands over a batch that was left unfinished, if there is one, and then the sum. Resolves to how many. */
  flush(key: string, when: When, hasCaller?: boolean): Promise<number> {
    const token = uniqueId();
    return this.#underWay.start(token, () => this.#flush(key, when, token, hasCaller), { token, key }).flight
      .promise;
  }

  /** As `flush` now, but it waits for a batch in flight, which would keep back what has been added since. */
  async flushWhenFree(key: string, hasCaller?: boolean): Promise<number> {
    await this.waitForFlushes(key);
    const waited = stopwatch();
    const watch = new Watch();
    for (;;) {
      const batches = await this.flush(key, "now", hasCaller);
      if (batches > 0 || waited() > MAX_WAIT_FOR_FLUSHER_MS) return batches;
      if ((await this.sums.shardOf(key).ask("unbatched", key)) === 0) return 0;
      await watch.pause({ keepAlive: true });
    }
  }

  /** Waits for this handle's flushes of a key, or of any, that are under way now. */
  async waitForFlushes(key?: string): Promise<void> {
    const endings = [...this.#underWay.allDetails()]
      .filter((details) => key === undefined || details.key === key)
      .map(({ token }) => this.#underWay.find(token)?.flight.join(ignore));
    await Promise.allSettled(endings);
  }

  /** Tells `onEvent` of an error that has no caller, or else logs it. `key` is as the user gave it. */
  report(error: unknown, key?: string): void {
    const { session, name } = this.sums;
    emitError(
      this.#settings.onEvent,
      { type: "error", key, error },
      session,
      `Counter ${show(name)} failed to flush`,
    );
  }

  async #flush(key: string, when: When, token: string, hasCaller?: boolean): Promise<number> {
    const { flush, afterFlush, leaseTtl, site } = this.#settings;
    const { name, storedDelay } = this.sums;
    const { ask } = this.sums.shardOf(key);
    const length = Math.ceil(leaseTtl);
    const age = stopwatch();
    const taken = await givingBackIfLost(ask("take", key, token, length, when), length, () =>
      ask("fail", key, token, 0),
    );
    if (!taken) return 0;
    const { batchId, delta } = taken;
    const batch = { key: fromStored(key), delta, batchId };
    const report = (error: unknown): void => this.report(error, batch.key);
    const term = new KeptTerm({
      noun: "The lease on a batch of counter",
      name,
      length,
      age,
      renew: () => ask("renew", key, token, length),
      onLost: report,
      onError: report,
    });
    const giveBack = (): Promise<boolean> => ask("fail", key, token, storedDelay);
    const operation = hasCaller ? "flushBatch" : "flushInBackground";
    await term.keepDuring(() => observing(site, operation, flush)(batch), giveBack);
    const tellAfterFlush = async (): Promise<unknown> => afterFlush?.(batch);
    const isFinished = await term.end(async ({ isResend }) => {
      const hasFinished = await ask("finish", key, batchId);
      // Nobody waits for a resend, so it calls the hook itself.
      if (hasFinished && isResend) tellAfterFlush().catch(report);
      return hasFinished;
    });
    if (isFinished) await tellAfterFlush();
    const wasLeftOver = batchId !== token;
    return wasLeftOver ? 1 + (await this.#flush(key, when, uniqueId(), hasCaller)) : 1;
  }
}
