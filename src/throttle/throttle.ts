import { abortSignal, atLeast, callable, type Key, keyText, readOptions, show } from "../core/checks.ts";
import { anyDuration, finiteOrNoDuration } from "../core/duration.ts";
import { StoreError } from "../core/errors.ts";
import { storeKey } from "../core/escape.ts";
import { emit, emitError } from "../core/events.ts";
import { hasUnknownOutcome } from "../core/faults.ts";
import { observed, siteOf } from "../store/monitor.ts";
import { checkStoreAndName } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { Limit, TAKE_CHECKS } from "./limit.ts";
import { limiterOf } from "./limiter.ts";
import { NO_READING, type Reading, type ThrottleRequest } from "./machine.ts";
import type { Allowance, Reservation, TakeOptions, Throttle, ThrottleOptions } from "./types.ts";

/** The store's answer, or the one that `whenDown` gives in its place. */
type Answer = Reading & { isDown?: true; mayHaveCounted?: boolean };

const RETRY_WHEN_DOWN_MS = 1000;

const WAIT_CHECKS = /* @__PURE__ */ (() => ({ ...TAKE_CHECKS, timeout: anyDuration, signal: abortSignal }))();

function allowanceOf({ limit }: ThrottleRequest, answer: Answer): Allowance {
  const { isAllowed, used, retryIn, resetIn, blockedFor, isDown } = answer;
  const allowance = {
    allowed: isAllowed,
    remaining: blockedFor > 0 || isDown ? 0 : Math.max(0, limit - used),
    retryIn: isAllowed ? 0 : Math.max(1, Math.ceil(retryIn)),
    resetIn: Math.ceil(resetIn),
  };
  return isDown ? { ...allowance, isDown } : allowance;
}

/**
 * Creates a rate limiter, with a limit for each key across all processes that share the store. It allows at most `count`
 * in any `period`. With `burst` it is a token bucket, and with `resets` a quota for each day, week or month.
 *
 * @param store Where the limits are kept, such as `redisStore(client)`.
 * @param name What is limited. Throttles with the same store, name and period share what each key has used.
 * @param options The default is one call an hour.
 *
 * @example
 * ```ts
 * import { createThrottle, memoryStore } from "oncely";
 *
 * // At most 100 calls in any minute, for each user.
 * const api = createThrottle(memoryStore(), "api", { count: 100, period: "1m" });
 * const { allowed, remaining, retryIn } = await api.take("user:7");
 * console.log(allowed ? `${remaining} left` : `try again in ${retryIn} ms`); // 99 left
 * ```
 */
export function createThrottle(store: Store, name: Key, options?: ThrottleOptions): Throttle {
  const ownName = checkStoreAndName(store, name, "name", "create a throttle");
  const [creating, action] = [`create throttle ${show(ownName)}`, `use throttle ${show(ownName)}`];
  const limiter = limiterOf(store, creating);
  const limit = new Limit(options, creating, action);
  const { whenDown, onEvent } = limit;
  const site = siteOf(store, "throttle", ownName);
  const prefix = storeKey("throttle", ownName, "");
  const recordOf = (key: Key): string => prefix + keyText(key, "key", action);
  const keyIn = (record: string): string => record.slice(prefix.length);

  /** Throws the error, unless it is the store's and `whenDown` answers in its place. */
  function despite(error: unknown, record: string): Answer {
    if (whenDown === "reject" || !(error instanceof StoreError)) throw error;
    const event = { type: "error", key: keyIn(record), error } as const;
    emitError(onEvent, event, limiter, `Throttle ${show(ownName)} went on without its store`);
    site.monitor.observer?.error(site, error);
    const isAllowed = whenDown === "allow";
    const retryIn = isAllowed ? 0 : RETRY_WHEN_DOWN_MS;
    const mayHaveCounted = error.outcomeUnknown;
    return { ...NO_READING, isAllowed, retryIn, resetIn: retryIn, isDown: true, mayHaveCounted };
  }

  const ask = (record: string, request: ThrottleRequest): Promise<Answer> =>
    limiter.ask(record, request).catch((error) => despite(error, record));

  /** Tells the listener of a take's refusal. */
  function reported(record: string, request: ThrottleRequest, answer: Answer): Allowance {
    const allowance = allowanceOf(request, answer);
    if (answer.refusal) {
      const type = answer.refusal.hasBlocked ? "blocked" : "refused";
      emit(onEvent, { type, key: keyIn(record), retryIn: allowance.retryIn });
    }
    return allowance;
  }

  /** Every take comes through here, and an async function would cost it another promise. */
  function taking<T>(
    key: Key,
    call: TakeOptions | undefined,
    finish: (record: string, request: ThrottleRequest, answer: Answer) => T,
  ): Promise<T> {
    try {
      const request = limit.asking("take", readOptions(action, call, TAKE_CHECKS));
      const record = recordOf(key);
      const known = limiter.knownRefusal(record, request);
      if (known) return Promise.resolve(finish(record, request, known));
      return limiter.ask(record, request).then(
        (reading) => finish(record, request, reading),
        (error) => finish(record, request, despite(error, record)),
      );
    } catch (error) {
      return Promise.reject(error);
    }
  }

  function reserved(record: string, request: ThrottleRequest, answer: Answer): Reservation {
    const estimate = !answer.isDown || answer.mayHaveCounted ? request.amount : 0;
    let settling: Promise<unknown> | undefined;
    async function correctBy(amount: number): Promise<void> {
      if (amount > 0) await limiter.ask(record, { ...request, op: "add", amount });
      else if (amount < 0 && !answer.isDown)
        await limiter.giveBack(record, { ...request, amount: -amount }, answer);
    }

    async function settle(cost: number): Promise<void> {
      const amount = atLeast(0)(cost, "cost", `settle a reservation of throttle ${show(ownName)}`) - estimate;
      if (!answer.isAllowed) return;
      settling ??= correctBy(amount).catch((error) => {
        // Only what has surely not counted may be sent again.
        if (!hasUnknownOutcome(error)) settling = undefined;
        despite(error, record);
      });
      await settling;
    }
    return { ...reported(record, request, answer), settle };
  }

  return observed<Throttle>(site, {
    name: ownName,
    limit: limit.shown,
    take: (key, call) => taking(key, call, reported),
    reserve: (key, call) => taking(key, call, reserved),
    async run(key, work) {
      callable(work, "work", action);
      const { allowed, retryIn } = await taking(key, undefined, reported);
      return allowed ? { ran: true, value: await work() } : { ran: false, retryIn };
    },
    async wait(key, call) {
      const { timeout = Infinity, signal, ...taken } = readOptions(action, call, WAIT_CHECKS);
      const record = recordOf(key);
      const reading = await limiter.waiters.wait({
        key: record,
        request: () => limit.asking("wait", taken),
        take: (request) => ask(record, request),
        undo: (request, late: Answer) => late.isDown || limiter.undo(record, request, late),
        timeout,
        signal,
        action: `wait for throttle ${show(ownName)}`,
      });
      return allowanceOf(limit.asking("wait", taken), reading);
    },
    async peek(key, call) {
      const request = limit.asking("peek", readOptions(action, call, TAKE_CHECKS));
      return allowanceOf(request, await ask(recordOf(key), request));
    },
    async refund(key, call) {
      const { cost = 1 } = readOptions(action, call, { cost: atLeast(0) });
      const record = recordOf(key);
      await limiter.free(record, limit.changing("refund", cost)).catch((error) => despite(error, record));
    },
    async block(key, duration) {
      const ms = finiteOrNoDuration(duration, "duration", action);
      await limiter.ask(recordOf(key), limit.changing("block", 0, ms));
    },
    async reset(key) {
      await limiter.free(recordOf(key), limit.changing("reset", limit.shown.burst));
    },
    refusesAtOnce(key, call) {
      const request = limit.asking("take", readOptions(action, call, TAKE_CHECKS));
      return !!limiter.knownRefusal(recordOf(key), request);
    },
  });
}
