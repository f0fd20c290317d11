import { classesOf, codecShape, defaultCodec } from "../../codec/codec.ts";
import { print } from "../../codec/print.ts";
import { sha256 } from "../../codec/sha256.ts";
import { useDurableStore } from "../../store/durable.ts";
import { nameOn } from "../../store/guard.ts";
import { inOrder } from "../../store/lanes.ts";
import type { Store } from "../../store/store.ts";
import {
  abortSignal,
  anything,
  callable,
  type Key,
  keyText,
  readOptions,
  show,
} from "../../support/checks.ts";
import { stopwatch } from "../../support/clock.ts";
import { anyDuration, finiteDuration, positiveDuration } from "../../support/duration.ts";
import { ConflictError, NoResultError, TimeoutError } from "../../support/errors.ts";
import { storeKey } from "../../support/escape.ts";
import { emit } from "../../support/events.ts";
import { abortableWithUndo } from "../../support/undo.ts";
import { LEASE_TTL } from "../operations.ts";
import { describeError } from "../stored-text.ts";
import { Holder } from "./holder.ts";
import { OnceRecord } from "./record.ts";
import type { Once, OnceContext, OnceOptions, OnceResult, OnceRunOptions } from "./types.ts";
import { unrecordedOn } from "./unrecorded.ts";

const DAY = 86_400_000;

/** One call, with its arguments checked. */
interface Call<Result> {
  record: OnceRecord;
  work(context: OnceContext): Result | PromiseLike<Result>;
  /** Its SHA-256. Empty if the call has none. */
  fingerprint: string;
  timeout: number;
  signal: AbortSignal | undefined;
}

/**
 * Makes work idempotent: runs it once for each idempotency key, as for a payment or a webhook. A duplicate call, in
 * any process that shares the store, gets the first call's result. If a process dies after the effect and before the
 * result is stored, the work runs again, with an `attempt` above 1.
 *
 * @param store Where results are kept. If it loses one, as Memcached can, that key runs again.
 * @param name Keeps these keys apart from those of other kinds of work.
 * @param options By default a result is kept for 24 hours (`ttl`), and a duplicate waits up to 30 s (`timeout`).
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
  const ownName = nameOn(store, name, "name", "create a once");
  const action = `use once ${show(ownName)}`;
  const guarded = useDurableStore(store, action);
  const settings = readOptions(action, options, {
    ttl: positiveDuration,
    leaseTtl: finiteDuration,
    timeout: anyDuration,
    codec: codecShape,
    onEvent: callable,
  });
  const { ttl = DAY, leaseTtl = LEASE_TTL, codec = defaultCodec, onEvent } = settings;
  const terms = { leaseTtl: Math.ceil(leaseTtl), ttl: ttl < Infinity ? Math.ceil(ttl) : 0 };
  const unrecorded = unrecordedOn(guarded);
  const open = (key: Key): OnceRecord => new OnceRecord(guarded, ownName, keyText(key, "key", action), terms);

  /** A hash takes its own time, and must not let a later call on the key become the first. */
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
    await inOrder(guarded, storeKey("once-hash", record.storeKey), hashing);
    return hashing;
  }

  async function readCall<Result>(
    key: Key,
    work: Call<Result>["work"],
    given: OnceRunOptions | undefined,
  ): Promise<Call<Result>> {
    const record = open(key);
    callable(work, "work", action);
    const call = readOptions(action, given, {
      fingerprint: anything,
      timeout: anyDuration,
      signal: abortSignal,
    });
    const { timeout = settings.timeout ?? 30_000, signal } = call;
    const fingerprint = call.fingerprint === undefined ? "" : await hashOf(call.fingerprint, record);
    return { record, work, fingerprint, timeout, signal };
  }

  function noResult(key: string, why: string, options?: ErrorOptions): NoResultError {
    return new NoResultError(`Cannot ${action}: the work for ${show(key)} has run, but ${why}`, options);
  }

  /** The type of a stored result is the user's claim. */
  function replay<Result>(key: string, text: string): Result {
    let value: unknown;
    try {
      value = codec.decode(text);
    } catch (cause) {
      throw noResult(key, `its result cannot be decoded. ${describeError(cause)}`, { cause });
    }
    emit(onEvent, { type: "replayed", key });
    return value as Result;
  }

  async function tryOnce<Result>({
    record,
    work,
    fingerprint,
    signal,
  }: Call<Result>): Promise<OnceResult<Result>> {
    const { key } = record;
    const begin = async () => {
      await unrecorded.send(record.storeKey);
      signal?.throwIfAborted();
      const reply = await record.begin(fingerprint);
      return reply.status === "granted" ? new Holder(record, reply, { codec, onEvent, action }) : reply;
    };
    const begun = await abortableWithUndo(
      begin(),
      signal,
      (late) => late instanceof Holder && late.withdraw(),
    );
    if (begun instanceof Holder) {
      return { status: "done", value: await record.news.hold(record.storeKey, () => begun.run(work)) };
    }
    switch (begun.status) {
      case "running":
        return { status: "running" };
      case "done":
        return { status: "replayed", value: replay(key, begun.text) };
      case "noResult":
        throw noResult(key, `its result was not stored. ${begun.text}`);
      case "conflict":
        throw new ConflictError(`Cannot ${action}: ${show(key)} was first used with another fingerprint`);
    }
  }

  return {
    async run(key, work, given) {
      const waited = stopwatch();
      const call = await readCall(key, work, given);
      const { record, timeout, signal } = call;
      // Every wait ends in a request, the last one too.
      for (;;) {
        const result = await tryOnce(call);
        if (result.status !== "running") return result.value;
        const timeLeft = timeout - waited();
        if (timeLeft <= 0) {
          throw new TimeoutError(
            `Cannot ${action}: ${show(record.key)} was still running after ${timeout} ms`,
          );
        }
        await record.news.untilEnded(record, timeLeft, signal);
      }
    },
    tryRun: async (key, work, given) => tryOnce(await readCall(key, work, given)),
    async status(key) {
      return open(key).ask("read");
    },
    async forget(key) {
      const record = open(key);
      // Or that would land afterwards.
      await unrecorded.send(record.storeKey);
      return record.ask("forget");
    },
  };
}
