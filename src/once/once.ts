import { classesOf, codecShape, defaultCodec } from "../codec/codec.ts";
import { print } from "../codec/print.ts";
import { sha256 } from "../codec/sha256.ts";
import { sleep } from "../core/alarm.ts";
import { abortSignal, anything, callable, type Key, keyText, readOptions, show } from "../core/checks.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { anyDuration, finiteDuration, positiveDuration } from "../core/duration.ts";
import { storeKey } from "../core/escape.ts";
import { abortableWithUndo } from "../core/undo.ts";
import { observed, siteOf } from "../store/monitor.ts";
import { checkStoreAndName, durableSessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { type Listing, listStatuses } from "../work/listing.ts";
import { LEASE_TTL_MS } from "../work/operations.ts";
import { unrecordedOn } from "../work/unrecorded.ts";
import { Answers } from "./answers.ts";
import { type CheckedCall, pauseAfter } from "./call.ts";
import { Duplicates } from "./duplicates.ts";
import { Holder } from "./holder.ts";
import { IN_TRANSACTION } from "./machine.ts";
import { OnceRecord } from "./record.ts";
import type { Once, OnceContext, OnceOptions, OnceResult, OnceRunOptions, OnceStatus } from "./types.ts";

/** Senders of webhooks retry for days, and let an operator resend for weeks. */
const DEFAULT_TTL_MS = 30 * 86_400_000;

/** One call, with its arguments checked. */
interface Call<Result> {
  record: OnceRecord;
  work(context: OnceContext): Result | PromiseLike<Result>;
  /** Its SHA-256. Empty if the call has none. */
  fingerprint: string;
  timeout: number;
  signal: AbortSignal | undefined;
  duplicates: Duplicates;
}

/** What one request has come to. "running" and "failed" are of another call's run. */
type Outcome<Result> =
  | { status: "done" | "replayed"; value: Result }
  | { status: "running"; token: string; attempt: number }
  | { status: "failed"; error: unknown };

/**
 * Makes work idempotent: runs it once for each idempotency key, as for a payment or a webhook. A duplicate call, in
 * any process that shares the store, gets the first call's result. If the work throws, the duplicates that were
 * waiting fail with it. After that, or after a process has died, the next call runs it with an `attempt` above 1.
 *
 * @param store Where results are kept. If it loses one, that key runs again.
 * @param name Keeps these keys apart from those of other kinds of work.
 * @param options By default a result is kept for 30 days (`ttl`), and a duplicate waits up to 30 s (`timeout`).
 *
 * @example
 * ```ts
 * import { createOnce, memoryStore } from "oncely";
 *
 * const charges = createOnce<{ receipt: string }>(memoryStore(), "charges");
 * const charge = async (cents: number) => ({ cents, receipt: crypto.randomUUID() }); // Your payment provider.
 *
 * const order = { id: 7, cents: 1200 };
 * const pay = () => charges.run(order.id, () => charge(order.cents), { fingerprint: order });
 * const [first, second] = await Promise.all([pay(), pay()]); // One charge.
 * console.log(first.receipt === second.receipt); // true
 * ```
 */
export function createOnce<T = unknown>(store: Store, name: Key, options?: OnceOptions<T>): Once<T> {
  const ownName = checkStoreAndName(store, name, "name", "create a once");
  const action = `use once ${show(ownName)}`;
  const session = durableSessionOf(store, action);
  const settings = readOptions(action, options, {
    ttl: positiveDuration,
    leaseTtl: finiteDuration,
    maxHold: positiveDuration,
    timeout: anyDuration,
    codec: codecShape,
    onEvent: callable,
  });
  const {
    ttl = DEFAULT_TTL_MS,
    timeout: usualTimeout = 30_000,
    leaseTtl = LEASE_TTL_MS,
    maxHold = Infinity,
    codec = defaultCodec,
    onEvent,
  } = settings;
  const terms = {
    leaseTtl: Math.ceil(Math.min(leaseTtl, maxHold)),
    ttl: ttl < Infinity ? Math.ceil(ttl) : 0,
  };
  const holding = { codec, onEvent, maxHold, action, label: `Once ${show(ownName)}` };
  const site = siteOf(store, "once", ownName);
  const answers = new Answers(holding);
  const unrecorded = unrecordedOn(session);
  const open = (key: Key): OnceRecord => new OnceRecord(session, ownName, keyText(key, "key", action), terms);

  /** Hashing is async, so calls on a key are kept in order, or a later one could overtake the first. */
  async function hashOf(fingerprint: unknown, record: OnceRecord): Promise<string> {
    const remedy = "Pass plain data, text or bytes";
    const text = print(fingerprint, {
      name: "fingerprint",
      action,
      isKey: true,
      ignoresCacheKeys: true,
      classes: classesOf(codec),
      remedy,
    });
    const hashing = sha256(text, `${action}: a fingerprint needs`);
    await session.inOrder(storeKey("once-hash", record.storeKey), hashing);
    return hashing;
  }

  /** Checks a call's arguments, and counts it among its key's duplicates until `proceed` has settled. */
  async function withCall<Result, Answer>(
    key: Key,
    work: Call<Result>["work"],
    given: OnceRunOptions | undefined,
    proceed: (call: Call<Result>) => Promise<Answer>,
  ): Promise<Answer> {
    const record = open(key);
    callable(work, "work", action);
    const call = readOptions(action, given, {
      fingerprint: anything,
      timeout: anyDuration,
      signal: abortSignal,
    });
    const { timeout = usualTimeout, signal } = call;
    const duplicates = Duplicates.join(session, record.storeKey);
    try {
      const fingerprint = call.fingerprint === undefined ? "" : await hashOf(call.fingerprint, record);
      return await proceed({ record, work, fingerprint, timeout, signal, duplicates });
    } finally {
      duplicates.leave();
    }
  }

  /** `waitedFor` is the first attempt that the call has seen running, or 0. */
  async function tryOnce<Result>(call: Call<Result>, waitedFor: number): Promise<Outcome<Result>> {
    const { record, work, fingerprint, signal, duplicates } = call;
    const { key } = record;
    const begin = async () => {
      await unrecorded.send(record.storeKey);
      signal?.throwIfAborted();
      const reply = await record.begin(fingerprint, duplicates.failure?.attempt ?? waitedFor);
      if ("fence" in reply) duplicates.onRun(reply.fence);
      return reply.status === "granted" ? new Holder(record, reply, holding) : reply;
    };
    const begun = await abortableWithUndo(
      begin(),
      signal,
      (late) => late instanceof Holder && late.withdraw(),
    );
    const { failure } = duplicates;
    if (begun instanceof Holder) {
      if (failure) {
        // The work threw while this call's request was on its way.
        await begun.withdraw();
        return { status: "failed", error: failure.error };
      }
      const value = await record.notifier.hold(record.storeKey, () => begun.run(work, duplicates));
      return { status: "done", value };
    }
    switch (begun.status) {
      case "running":
        return failure && failure.attempt !== begun.attempt
          ? { status: "failed", error: failure.error }
          : begun;
      case "failed":
        return { status: "failed", error: failure ? failure.error : answers.workFailed(key, begun.text) };
      default:
        return { status: "replayed", value: answers.replay(key, begun) };
    }
  }

  async function runOrWait<Result>(call: Call<Result>, waited: Stopwatch): Promise<Result> {
    const { record, timeout, signal, duplicates } = call;
    let waitedFor = 0;
    // Every wait ends in a request, the last one too, unless the run has thrown in this process.
    for (;;) {
      const outcome = await tryOnce(call, waitedFor);
      if (outcome.status === "failed") throw outcome.error;
      if (outcome.status !== "running") return outcome.value;
      // After `forget`, attempts count from 1 again.
      waitedFor = Math.min(waitedFor || Infinity, outcome.attempt);
      const timeLeft = timeout - waited();
      // Of a run in a transaction, the store shows nothing until it has ended.
      if (timeLeft > 0 && outcome.token === IN_TRANSACTION)
        await sleep(Math.min(timeLeft, pauseAfter(waited())), { signal });
      else if (timeLeft > 0) await record.notifier.untilEnded(record, timeLeft, signal);
      if (duplicates.failure) throw duplicates.failure.error;
      if (timeLeft <= 0) throw answers.timedOut(record.key, timeout);
    }
  }

  /** A run that has thrown since this call began was running at that time, so it is reported as "running". */
  async function runUnlessRunning<Result>(call: Call<Result>): Promise<OnceResult<Result>> {
    const outcome = await tryOnce(call, 0);
    return "value" in outcome ? outcome : { status: "running" };
  }

  const status = async (key: Key): Promise<OnceStatus> => open(key).status();
  const listing: Listing<OnceStatus> = {
    session,
    prefix: storeKey("once", ownName, ""),
    states: ["running", "done", "failed", "interrupted"],
    statusOf: status,
    action: `list once ${show(ownName)}`,
  };

  async function oncelyCall(key: Key, given: OnceRunOptions | undefined): Promise<CheckedCall> {
    const waited = stopwatch();
    const record = open(key);
    const call = readOptions(action, given, { fingerprint: anything, timeout: anyDuration });
    const fingerprint = call.fingerprint === undefined ? "" : await hashOf(call.fingerprint, record);
    return {
      record,
      fingerprint,
      timeout: call.timeout ?? usualTimeout,
      waited,
      settings: holding,
      answers,
      site,
    };
  }

  const once: Once<T> = {
    run(key, work, given) {
      const waited = stopwatch();
      return withCall(key, work, given, (call) => runOrWait(call, waited));
    },
    tryRun: (key, work, given) => withCall(key, work, given, runUnlessRunning),
    status,
    list: (given) => listStatuses(listing, given),
    interrupt: async (key) => open(key).interrupt(),
    async forget(key) {
      const record = open(key);
      // Send any pending result first, or it would recreate the key.
      await unrecorded.send(record.storeKey);
      return record.ask("forget");
    },
  };
  return Object.assign(observed(site, once), { oncelyCall });
}
