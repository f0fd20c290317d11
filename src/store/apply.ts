/** Runs a pure state machine on a store: in this process, in the store itself, or by compare-and-swap. */
import { LimitError } from "../support/errors.ts";
import { type Batch, BatchWrite } from "./batch-write.ts";
import { stepInHost } from "./hosted.ts";
import { fold, inHalves, type Outcome } from "./lanes.ts";
import { effectOf, type Machine } from "./machine.ts";
import { withWriter } from "./receipts.ts";
import { shortcutsOf } from "./shortcuts.ts";
import type { Store } from "./store.ts";
import { knownTraits } from "./wrapped.ts";

type StepInPlace = <State, Input, Result>(
  machine: Machine<State, Input, Result>,
  key: string,
  input: Input,
) => Result;

/** Stores in this process's memory, which step a state where it lies instead of parsing and printing it. */
export const inProcess: WeakMap<Store, StepInPlace> = /* @__PURE__ */ new WeakMap();

/** Steps the machine at `key` exactly once, or rejects with a `StoreError` that says whether it may have. */
export async function apply<State, Input, Result>(
  store: Store,
  machine: Machine<State, Input, Result>,
  key: string,
  input: Input,
): Promise<Result> {
  const stepInPlace = inProcess.get(store);
  if (stepInPlace) return stepInPlace(machine, key, input);
  const send = (inputs: Input[]): Promise<Outcome<Result>[]> =>
    withWriter((writer) => sendBatch({ store, machine, key, inputs, writer }));
  const stepping = fold(store, key, input, send, machine.failsFast);
  const effect = effectOf(machine, input);
  if (effect !== "grow") knownTraits(store)?.hurry?.(key, effect, stepping);
  return stepping;
}

function sendBatch<State, Input, Result>(batch: Batch<State, Input, Result>): Promise<Outcome<Result>[]> {
  const host = shortcutsOf.get(batch.store)?.host;
  if (!host) return new BatchWrite(batch).run();
  return stepInHost(host, batch).then(
    (outcomes) => outcomes ?? new BatchWrite(batch).run(),
    (error) => {
      if (!(error instanceof LimitError) || batch.inputs.length === 1) throw error;
      return inHalves(batch.inputs, (inputs) => sendBatch({ ...batch, inputs }));
    },
  );
}
