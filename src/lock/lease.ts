import { isCausedBy } from "../core/causes.ts";
import { show } from "../core/checks.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { type Duration, finiteDuration } from "../core/duration.ts";
import { LockLostError } from "../core/errors.ts";
import { emit } from "../core/events.ts";
import { KeptTerm } from "../core/kept-term.ts";
import { logError } from "../core/log.ts";
import { retry, retryAfter } from "../core/retry.ts";
import { type Cancel, trySchedule } from "../core/timers.ts";
import type { Evidence } from "../store/evidence.ts";
import { parseRecord } from "../store/machine-record.ts";
import type { Site } from "../store/monitor.ts";
import { gate } from "./gate/machine.ts";
import type { GateAnswer, GateRequest } from "./gate/requests.ts";
import { forUpTo } from "./gate/route.ts";
import { type ErrorTarget, report } from "./report.ts";
import type { Lease } from "./types.ts";

/** What a gate has granted, and the way back to that gate. */
export interface Grant extends ErrorTarget {
  /** The key in the store. */
  key: string;
  token: string;
  id: string | undefined;
  fence: number;
  ttl: number;
  /** Started before the winning request was sent. */
  age: Stopwatch;
  maxHold: number;
  site: Site;
  /** Whether the user gave its id, by which any process may renew or release it. */
  isNamed: boolean;
}

/** A kept term on a gate. */
export class HeldLease implements Lease {
  readonly id: string;
  readonly fence: number;
  readonly #grant: Grant;
  readonly #term: KeptTerm;
  /** The release that is under way or has succeeded. After one that failed, the user may try again. */
  #releasing: Promise<boolean> | undefined;
  #isReleased = false;
  /** Whether a loss has to be logged: the lease is renewed, and neither a listener nor a caller has been told. */
  #mustLogLoss = false;
  #cancelLog: Cancel | undefined;

  /** See `TermOptions` for `firstTerm`. */
  constructor(grant: Grant, firstTerm?: number) {
    const { name, token, id = token, fence, ttl, age, maxHold, onEvent } = grant;
    this.id = id;
    this.fence = fence;
    this.#grant = grant;
    this.#term = new KeptTerm({
      name,
      length: ttl,
      age,
      maxHold,
      firstTerm,
      renew: (ms) => this.#sendRenewal(ms),
      onRenewed: onEvent && (() => emit(onEvent, { type: "renewed", key: name, id })),
      onLost: (error) => this.#onLost(error),
      onError: (error) => report(grant, "A lock was not renewed", error),
    });
  }

  get expiresIn(): number {
    return this.#term.left;
  }

  get signal(): AbortSignal {
    return this.#term.signal;
  }

  assertHeld(): void {
    if (this.#term.left > 0) return;
    if (this.#term.loss) this.#markLossReported();
    const why = this.#term.doubt
      ? "cannot be shown to be held: this process has been blocked for most of its heartbeat since it was handed over. Give it a longer heartbeat"
      : "has been released";
    throw this.#term.loss ?? new LockLostError(`Lock ${show(this.#grant.name)} ${why}`);
  }

  oncelyEvidence(): Evidence {
    const { route, key, name, token } = this.#grant;
    const isShownBy = (text: string, now: number): boolean => {
      const holder = parseRecord(gate, key, text).state?.holders.find((each) => each.token === token);
      return holder?.fence === this.fence && holder.deadline > now;
    };
    return { stores: route.stores, key, noun: "Lock", name, assertHeld: () => this.assertHeld(), isShownBy };
  }

  async renew(ttl: Duration = this.#grant.ttl): Promise<boolean> {
    const ms = finiteDuration(ttl, "ttl", "renew a lease");
    return retry(forUpTo(this.#grant.route.patience), () => this.#term.renew(ms));
  }

  keepAlive(): void {
    this.#mustLogLoss = !this.#grant.onEvent;
    this.#term.keepRenewing();
  }

  async release(): Promise<boolean> {
    try {
      return await this.#release();
    } finally {
      this.#logLoss();
    }
  }

  [Symbol.asyncDispose](): Promise<void> {
    return this.finish();
  }

  /** Releases after work that has succeeded, and rejects if the lease did not last. */
  async finish(): Promise<void> {
    await this.#releaseAfterWork();
    this.#markLossReported();
    if (this.#term.loss) throw this.#term.loss;
  }

  /** Releases after work that has thrown `error`, which its caller gets in place of any loss. It never rejects. */
  async abandon(error: unknown): Promise<void> {
    await this.#releaseAfterWork();
    if (!isCausedBy(error, this.#term.loss)) this.#logLoss();
    this.#markLossReported();
  }

  /** A store that fails now is only reported, since the work is done and the release is tried again. */
  async #releaseAfterWork(): Promise<void> {
    const released = this.#release().catch((error) => report(this.#grant, "A lock was not released", error));
    if (!this.#term.loss) await released;
  }

  #release(): Promise<boolean> {
    if (this.#releasing) return this.#releasing.then(() => false);
    const { doubt, left } = this.#term;
    if (doubt) return doubt.then(() => this.#release());
    const patience = Math.min(left, this.#grant.route.patience);
    this.#releasing = this.#term
      .end(({ isResend }) => this.#sendRelease(isResend ? 0 : patience, isResend))
      .then(
        (wasThere) => left > 0 && wasThere,
        (error) => {
          this.#releasing = undefined;
          throw error;
        },
      );
    return this.#releasing;
  }

  async #sendRenewal(ms: number): Promise<boolean> {
    const { route, key, token } = this.#grant;
    const answer = await route.ask(key, { op: "renew", holder: { token }, ttl: Math.ceil(ms) });
    return answer.status === "renewed" && answer.fence === this.fence;
  }

  /** Resolves to whether the gate still had this holder. It puts up with faults for `patience`. */
  #sendRelease(patience: number, isResend: boolean): Promise<boolean> {
    const { route, key, token } = this.#grant;
    const elapsed = stopwatch();
    const request: GateRequest = { op: "release", holder: { token } };
    return route.ask(key, request).then(
      (answer) => this.#onReleased(answer, isResend),
      (error) =>
        retryAfter({ error, elapsed }, forUpTo(patience), async ({ mayHaveLanded }) =>
          this.#onReleased(await route.ask(key, request), isResend || mayHaveLanded),
        ),
    );
  }

  #onReleased({ status }: GateAnswer, isResend: boolean): boolean {
    const { name, age, onEvent, site } = this.#grant;
    const term = this.#term;
    const wasThere = status === "released";
    if (term.loss || this.#isReleased) return false;
    this.#isReleased = true;
    // A refusal shows a loss only if no earlier release, and no end of the term, can explain it.
    if (!wasThere && !isResend && !term.hasRunOut) term.lose("the store no longer has it");
    else if (onEvent) emit(onEvent, { type: "released", key: name, id: this.id, held: age() });
    if (!term.loss) site.monitor.observer?.held(site, "released", age());
    // After a try that may have landed, a holder that is gone was most likely released by that try.
    return wasThere || (isResend && !term.hasRunOut);
  }

  #onLost(error: LockLostError): void {
    const { name, ttl, age, onEvent, site, isNamed } = this.#grant;
    if (!isNamed) site.monitor.observer?.held(site, "lost", age());
    emit(onEvent, { type: "lost", key: name, id: this.id, error });
    // A holder that hangs, or keeps the lock for good, never releases, and so would never learn of the loss.
    if (this.#mustLogLoss) this.#cancelLog = trySchedule(ttl, () => this.#logLoss());
  }

  #logLoss(): void {
    const { loss } = this.#term;
    if (!loss) return;
    if (this.#mustLogLoss) logError(this.#grant.route, "A lock was lost under its holder", loss);
    this.#markLossReported();
  }

  #markLossReported(): void {
    this.#mustLogLoss = false;
    this.#cancelLog?.();
  }
}
