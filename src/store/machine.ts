/**
 * The read-modify-write loop that runs a pure state machine on any Store.
 *
 * Read the record, read the clock, step, and compare-and-swap. Three things make that exact when requests
 * are resent, delayed or lost:
 *
 * - Each version carries a new receipt, so no two are equal and a swap can land only once.
 * - A missing record is first created empty, so a late `setNX` brings back no data, and the clock is always
 *   read after the record is seen.
 * - A failed swap may be the resend of one that landed, so the next read looks for its receipt before the
 *   batch is stepped again. If the receipt could have been dropped by then, the outcome is unknown.
 */
import { show } from "../support/checks.ts";
import { stopwatch } from "../support/clock.ts";
import { LimitError, StoreError } from "../support/errors.ts";
import { randomId } from "../support/ids.ts";
import { sleep } from "../support/waiting.ts";
import { REQUEST_TIMEOUT, restate } from "./guard.ts";
import { fold, type Outcome, type Send } from "./lanes.ts";
import { horizonOf, recordTtl, type Writer, withWriter } from "./receipts.ts";
import { decodeRecord, encodeRecord } from "./record.ts";
import type { ClockBounds, Store } from "./store.ts";

export interface Machine<State, Input, Result> {
  /**
   * Returns the next state and the caller's result, and changes neither argument. Returning the same
   * state writes nothing; throwing rejects this call alone. The state is plain JSON data.
   */
  step(state: State | undefined, now: ClockBounds, input: Input): [State | undefined, Result];
  /**
   * Until when, by the store's clock, the state must be kept. It stays for a while after that, so `step`
   * must not rely on it being gone.
   */
  keepUntil(state: State): number;
  /** Whether stored data has this machine's shape. It may throw instead of returning false. */
  isState(state: State): boolean;
}

type Receipt = [writer: string, serial: number, deadline: number];

export interface MachineRecord<State> {
  state?: State;
  receipts: Receipt[];
  /** The latest deadline of a receipt that was dropped to keep within `MAX_RECEIPTS`. */
  dropped?: number;
}

const MAX_RECEIPTS = 1000;
const MAX_FAILED_SWAPS = 3;

type Apply = <State, Input, Result>(
  machine: Machine<State, Input, Result>,
  key: string,
  input: Input,
) => Result;

/** Stores in this process's memory, which step a state where it lies instead of parsing and printing it. */
export const inProcess: WeakMap<Store, Apply> = /* @__PURE__ */ new WeakMap();

/** Steps the machine at `key` exactly once, or rejects with a `StoreError` that says whether it may have. */
export async function apply<State, Input, Result>(
  store: Store,
  machine: Machine<State, Input, Result>,
  key: string,
  input: Input,
): Promise<Result> {
  const direct = inProcess.get(store);
  if (direct) return direct(machine, key, input);
  return fold(store, key, input, (inputs) =>
    withWriter((writer) => swap(store, machine, key, inputs, writer)),
  );
}

export function decodeMachineRecord<State>(
  machine: Pick<Machine<State, never, unknown>, "isState">,
  key: string,
  text: string,
): MachineRecord<State> {
  return decodeRecord<MachineRecord<State>>(
    key,
    text,
    // A record with no state is free, so an unknown field may be a state that would be overlooked.
    ({ state, receipts, dropped = 0, ...unknown }) =>
      Object.keys(unknown).length === 0 &&
      Number.isFinite(dropped) &&
      receipts.every(Array.isArray) &&
      (state === undefined || machine.isState(state)),
  );
}

function stepAll<State, Input, Result>(
  machine: Machine<State, Input, Result>,
  before: State | undefined,
  now: ClockBounds,
  inputs: Input[],
): [State | undefined, Outcome<Result>[]] {
  let state = before;
  const outcomes = inputs.map((input) => {
    try {
      const [next, result] = machine.step(state, now, input);
      state = next;
      return { result };
    } catch (error) {
      return { error };
    }
  });
  return [state, outcomes];
}

function withReceipt<State>(
  record: MachineRecord<State>,
  receipt: Receipt,
  now: number,
): MachineRecord<State> {
  const receipts = record.receipts.filter(([writer, , deadline]) => writer !== receipt[0] && deadline > now);
  const oldest = receipts.length < MAX_RECEIPTS ? undefined : receipts.shift();
  const dropped = oldest ? Math.max(oldest[2], record.dropped ?? 0) : record.dropped;
  return { receipts: [...receipts, receipt], dropped };
}

/** Sends a batch that was too large in halves, so that only the calls that do not fit are refused. */
async function inHalves<Input, Result>(
  inputs: Input[],
  send: Send<Input, Result>,
): Promise<Outcome<Result>[]> {
  const middle = inputs.length >> 1;
  const outcomes: Outcome<Result>[] = [];
  for (const half of [inputs.slice(0, middle), inputs.slice(middle)]) {
    outcomes.push(...(await send(half).catch((error) => half.map(() => ({ error })))));
  }
  return outcomes;
}

async function swap<State, Input, Result>(
  store: Store,
  machine: Machine<State, Input, Result>,
  key: string,
  inputs: Input[],
  writer: Writer,
): Promise<Outcome<Result>[]> {
  const horizon = horizonOf(store);
  const elapsed = stopwatch();
  /** The swaps sent against the version last read. At most one of them can land. */
  let sent: { receipt: Receipt; outcomes: Outcome<Result>[]; age: () => number }[] = [];
  let base: string | undefined;
  let failures = 0;
  try {
    for (let attempt = 0; ; attempt++) {
      if (attempt > 0) await sleep(Math.random() * Math.min(2 ** attempt, 20));
      let text = await store.get(key);
      const record = text === undefined ? { receipts: [] } : decodeMachineRecord(machine, key, text);
      const serial = record.receipts.find(([id]) => id === writer.id)?.[1];
      const landed = sent.find(({ receipt }) => receipt[1] === serial);
      if (landed) return landed.outcomes;
      if (text !== base) {
        if (sent.some(({ receipt, age }) => age() >= horizon || receipt[2] <= (record.dropped ?? 0))) {
          throw new StoreError(`Cannot write ${show(key)}: its receipt could not be checked in time`);
        }
        sent = [];
      }
      if (attempt > 0 && elapsed() > horizon) {
        throw new StoreError(`Cannot write ${show(key)}: other writers won every try for ${horizon} ms`);
      }

      if (text === undefined) {
        const [state, outcomes] = stepAll(machine, undefined, await store.now(key), inputs);
        if (state === undefined) return outcomes;
        text = encodeRecord({ receipts: [[randomId(), 0, 0]] });
        if (!(await store.setNX(key, text, horizon))) continue;
      }
      const age = stopwatch();
      const now = await store.now(key);
      const [state, outcomes] = stepAll(machine, record.state, now, inputs);
      // An earlier swap may still be on its way, and only a new version shuts it out.
      if (state === record.state && sent.length === 0) return outcomes;

      const receipt: Receipt = [writer.id, ++writer.serial, Math.ceil(now.latest + horizon)];
      const next = encodeRecord({ state, ...withReceipt(record, receipt, now.earliest) });
      const keep = state === undefined ? 0 : machine.keepUntil(state) - now.earliest;
      base = text;
      sent.push({ receipt, outcomes, age });
      try {
        if (await store.compareAndSwap(key, text, next, recordTtl(keep, horizon))) return outcomes;
      } catch (error) {
        if (error instanceof LimitError && inputs.length > 1 && sent.length === 1) {
          return inHalves(inputs, (half) => swap(store, machine, key, half, writer));
        }
        const isLate = elapsed() >= (store.requestTimeout ?? REQUEST_TIMEOUT) - 1;
        if (!(error instanceof StoreError) || isLate || ++failures === MAX_FAILED_SWAPS) throw error;
      }
    }
  } catch (error) {
    if (!(error instanceof StoreError)) throw error;
    throw restate(error, sent.length > 0);
  }
}
