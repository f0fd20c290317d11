/** A lane is this process's queue of calls on one key. Calls that wait in it together go as one request. */
import { quickNow } from "../support/clock.ts";
import { workCanVanish } from "../support/flight.ts";
import { inOwnContext } from "../support/own-context.ts";
import { isPassingFault, restate } from "../support/retry.ts";
import { patienceOf } from "./patience.ts";
import type { Store } from "./store.ts";

/** The most calls that share one request. */
export const MAX_BATCH = 1000;

/** How one call of a batch ended. */
export type Outcome<Result> = { result: Result } | { error: unknown };

/** Sends a batch, and resolves to one outcome per input, in order. */
export type Send<Input, Result> = (inputs: Input[]) => Promise<Outcome<Result>[]>;

interface Queued<Input = unknown, Result = unknown> {
  input: Input;
  queuedAt: number;
  send(inputs: Input[]): Promise<Outcome<Result>[]>;
  resolve(result: Result): void;
  reject(error: unknown): void;
}

type Lanes = Map<string, Queued[]>;

const lanesByStore = /* @__PURE__ */ new WeakMap<Store, Lanes>();

/** Where a request can vanish at any await, nobody may queue behind its batch: only calls of one tick fold. */
export function batchesTakeTurns(): boolean {
  return !workCanVanish();
}

/**
 * Folds this process's concurrent calls on one key into one request at a time, in the order of the calls.
 * A batch goes by its first caller's `send`, in that caller's async context. So whatever sets callers apart, such as an option of their handle,
 * belongs in `input` or in `key`. A call that `failsFast` hears at once of a passing fault of the batch before it.
 */
export function fold<Input, Result>(
  store: Store,
  key: string,
  input: Input,
  send: Send<Input, Result>,
  failsFast = false,
): Promise<Result> {
  const lanes: Lanes = lanesByStore.get(store) ?? new Map();
  lanesByStore.set(store, lanes);
  return new Promise((resolve, reject) => {
    const lane = lanes.get(key);
    const call: Queued<Input, Result> = {
      input,
      queuedAt: failsFast ? -Infinity : quickNow(),
      // The lane is drained in its first caller's async context, and any later call may come to lead a batch.
      send: lane ? inOwnContext(send) : send,
      resolve,
      reject,
    };
    if (lane) lane.push(call);
    else drain(store, lanes, key, [call]);
  });
}

async function drain(store: Store, lanes: Lanes, key: string, lane: Queued[]): Promise<void> {
  lanes.set(key, lane);
  // The other calls of this tick join the first batch.
  await undefined;
  const staysOpen = batchesTakeTurns();
  if (!staysOpen) lanes.delete(key);
  for (let first = lane[0]; first; first = lane[0]) {
    const batch = lane.splice(0, MAX_BATCH);
    try {
      const outcomes = await first.send(batch.map((call) => call.input));
      outcomes.forEach((outcome, at) => {
        if ("error" in outcome) batch[at]?.reject(outcome.error);
        else batch[at]?.resolve(outcome.result);
      });
    } catch (error) {
      for (const call of batch) call.reject(error);
      if (!isPassingFault(error)) continue;
      // Those that have waited behind it for long would each wait out a second deadline.
      const longAgo = quickNow() - patienceOf(store) / 2;
      const late = lane.findLastIndex(({ queuedAt }) => queuedAt < longAgo) + 1;
      for (const call of lane.splice(0, late)) call.reject(restate(error, { outcomeUnknown: false }));
    }
  }
  if (staysOpen) lanes.delete(key);
}

/** Lets a batch of calls go on together, and so in their order. */
async function whenAllReady(readies: unknown[]): Promise<Outcome<void>[]> {
  await Promise.allSettled(readies);
  return readies.map(() => ({ result: undefined }));
}

/** Waits until `ready` has settled, and so has that of each earlier call in the lane. */
export function inOrder(store: Store, lane: string, ready: unknown): Promise<void> {
  return fold(store, lane, ready, whenAllReady);
}

/** Sends a batch that is too large in halves, so that only the calls that do not fit are refused. */
export async function inHalves<Input, Result>(
  inputs: Input[],
  send: Send<Input, Result>,
): Promise<Outcome<Result>[]> {
  const middle = Math.floor(inputs.length / 2);
  const outcomes: Outcome<Result>[] = [];
  for (const half of [inputs.slice(0, middle), inputs.slice(middle)]) {
    outcomes.push(...(await send(half).catch((error) => half.map(() => ({ error })))));
  }
  return outcomes;
}
