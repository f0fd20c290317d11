/**
 * A leader: a run under a lock that is begun again whenever it is lost.
 *
 * A store that restarts without its data shows the lock as free, though the last leader's term has yet to end. So a
 * candidate keeps a canary in the store. If that has been lost, it begins no work for a whole term, even if it has
 * the lock.
 */
import { abortable, onAbort } from "../core/abort.ts";
import { sleep } from "../core/alarm.ts";
import { isCausedBy } from "../core/causes.ts";
import { LockLostError } from "../core/errors.ts";
import { isFull, isTransient } from "../core/faults.ts";
import { ignore } from "../core/waiting.ts";
import { evidenceOf } from "../store/evidence.ts";
import { Canary } from "./canary.ts";
import { DEFAULTS } from "./options.ts";
import { type ErrorTarget, report } from "./report.ts";
import { findRoot, type LockSpec } from "./spec.ts";
import type { Lease, Lock } from "./types.ts";

type Work = (lease: Lease) => unknown;

/** Between two tries, so that a store that is down, or work that resigns at once, makes no busy loop. */
const PAUSE_MS = 250;

/** Tells the work's own error from the lock's, as that may be a `StoreError` too. */
class WorkFailure {
  readonly thrown: unknown;

  constructor(thrown: unknown) {
    this.thrown = thrown;
  }
}

/** The lease as the work sees it. Its signal aborts however the leadership ends. */
function leaderLease(lease: Lease, ending: AbortController): Lease {
  const release = (): Promise<boolean> => {
    ending.abort();
    return lease.release();
  };
  const seen: Lease = {
    id: lease.id,
    fence: lease.fence,
    signal: ending.signal,
    get expiresIn() {
      return lease.expiresIn;
    },
    renew: (ttl) => lease.renew(ttl),
    assertHeld: () => lease.assertHeld(),
    release,
    [Symbol.asyncDispose]: () => release().then(ignore),
  };
  return Object.assign(seen, { oncelyEvidence: () => evidenceOf(lease) });
}

/** Runs the work under a lease, and keeps that until `ending` aborts. It rejects if the work fails while it leads. */
async function leadUnder(
  lease: Lease,
  work: Work,
  ending: AbortController,
  target: ErrorTarget,
): Promise<void> {
  if (lease.expiresIn === 0 || ending.signal.aborted) return;
  try {
    await work(leaderLease(lease, ending));
  } catch (error) {
    const isStopping = ending.signal.aborted && isCausedBy(error, ending.signal.reason);
    ending.abort(error);
    if (isStopping) return;
    if (lease.expiresIn > 0) throw new WorkFailure(error);
    // The loss may be its cause, as when a fenced write is refused, so the candidate stands again.
    if (!(error instanceof LockLostError))
      report(target, "A leader's work failed after its lease ended", error);
  }
  await sleep(Infinity, { signal: ending.signal }).catch(ignore);
}

/** Stands for `lock`, whose definition is `spec`, again and again until `signal` aborts. */
export async function lead(
  lock: Pick<Lock, "run">,
  spec: LockSpec,
  work: Work,
  signal: AbortSignal | undefined,
): Promise<void> {
  if (signal?.aborted) return;
  const { key, name, settings, router } = await findRoot(spec);
  const { ttl = DEFAULTS.ttl, onEvent } = settings;
  const target = { route: await router(), name, onEvent };
  const canary = new Canary(router, key, ttl / 3);

  async function hold(lease: Lease): Promise<void> {
    const ending = new AbortController();
    const causes = signal ? [lease.signal, signal] : [lease.signal];
    const listeners = causes.map((cause) => onAbort(cause, () => ending.abort(cause.reason)));
    try {
      const sinceLoss = await abortable(canary.check(), ending.signal);
      if (sinceLoss < ttl) await sleep(ttl - sinceLoss, { signal: ending.signal });
      await leadUnder(lease, work, ending, target);
    } finally {
      for (const stopListening of listeners) stopListening();
    }
  }

  async function stand(): Promise<void> {
    try {
      await abortable(canary.check(), signal);
      await lock.run(hold, { timeout: Infinity, signal });
    } catch (error) {
      if (error instanceof WorkFailure) throw error.thrown;
      if (signal?.aborted) return;
      const isLoss = error instanceof LockLostError;
      if (!isLoss && !isTransient(error) && !isFull(error)) throw error;
      // A listener has heard of a loss already, as "lost".
      if (!(isLoss && onEvent)) report(target, "A leader has to stand again", error);
    }
  }

  try {
    while (!signal?.aborted) {
      await stand();
      await sleep(PAUSE_MS, { signal }).catch(ignore);
    }
  } finally {
    await canary.remove();
  }
}
