import { StoreError } from "../support/errors.ts";
import { workCanVanish } from "../support/flight.ts";
import { restate } from "./guard.ts";
import type { Store } from "./store.ts";

/** The most calls that share one request. */
export const MAX_BATCH = 1000;

/** How one call of a batch ended. */
export type Outcome<Result> = { result: Result } | { error: unknown };

/** Sends a batch, and resolves to one outcome per input, in order. */
export type Send<Input, Result> = (inputs: Input[]) => Promise<Outcome<Result>[]>;

interface Call {
  input: unknown;
  resolve(result: unknown): void;
  reject(error: unknown): void;
}

const lanesByStore = /* @__PURE__ */ new WeakMap<Store, Map<string, Call[]>>();

/**
 * Folds this process's concurrent calls on one key into one request at a time, in the order of the calls.
 * Every caller on a key must pass an equivalent `send`.
 */
export function fold<Input, Result>(
  store: Store,
  key: string,
  input: Input,
  send: Send<Input, Result>,
): Promise<Result> {
  const lanes = lanesByStore.get(store) ?? new Map<string, Call[]>();
  lanesByStore.set(store, lanes);
  return new Promise((resolve, reject) => {
    const call = { input, resolve, reject };
    const lane = lanes.get(key);
    if (lane) lane.push(call);
    else drain(lanes, key, [call], send as Send<unknown, unknown>);
  });
}

async function drain(
  lanes: Map<string, Call[]>,
  key: string,
  lane: Call[],
  send: Send<unknown, unknown>,
): Promise<void> {
  lanes.set(key, lane);
  await undefined;
  // Where a request can end at any await, nobody may queue behind its batch: only calls of one tick fold.
  const isShared = !workCanVanish();
  if (!isShared) lanes.delete(key);
  while (lane.length > 0) {
    const batch = lane.splice(0, MAX_BATCH);
    try {
      const outcomes = await send(batch.map((call) => call.input));
      outcomes.forEach((outcome, at) => {
        if ("error" in outcome) batch[at]?.reject(outcome.error);
        else batch[at]?.resolve(outcome.result);
      });
    } catch (error) {
      for (const call of batch) call.reject(error);
      if (!(error instanceof StoreError)) continue;
      // Those behind it would each wait out a second deadline.
      for (const call of lane.splice(0)) call.reject(restate(error, false));
    }
  }
  if (isShared) lanes.delete(key);
}
