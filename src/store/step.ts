/** Steps a batch exactly once, by the store's quickest way: its script, its host, or a swap. */
import { inHalves, type Outcome } from "../core/batcher.ts";
import { stopwatch } from "../core/clock.ts";
import { LimitError } from "../core/errors.ts";
import { isTransient } from "../core/faults.ts";
import { retry, retryAfter } from "../core/retry.ts";
import type { HostPort } from "./backend.ts";
import type { Batch, StoreAccess } from "./batch.ts";
import type { Lua } from "./lua.ts";
import { allFailFast } from "./machine.ts";
import type { Store } from "./store.ts";
import { SwapLoop } from "./swap-loop.ts";

export async function stepBatch<State, Input, Result>(
  access: StoreAccess,
  batch: Batch<State, Input, Result>,
): Promise<Outcome<Result>[]> {
  const { store, port } = access;
  const { lua } = batch.machine;
  try {
    if (lua && store.native) return await runScript(access, lua, batch, (outcomes) => outcomes);
    const hosted = port?.kind === "host" && (await runInHost(access, port, batch));
    if (hosted) return hosted;
  } catch (error) {
    if (!(error instanceof LimitError) || batch.inputs.length === 1) throw error;
    return inHalves(batch.inputs, (inputs) => stepBatch(access, { ...batch, inputs }));
  }
  return new SwapLoop(access, batch).run();
}

/** Resolves to what `deliver` makes of the outcomes. Retries are set up only after a failure. */
export function runScript<Input, Result, T>(
  access: StoreAccess,
  lua: Lua<Input, Result>,
  { machine, key, inputs, writer }: Batch<unknown, Input, Result>,
  deliver: (outcomes: Outcome<Result>[]) => T,
): Promise<T> {
  const store = access.store as Store & Required<Pick<Store, "native">>;
  const script = store.allowEviction ? { ...lua.script, isDurable: false } : lua.script;
  const { siblings, args } = lua.encode(inputs, { writer, horizon: access.horizon, store });
  const decode = (reply: string[]): T => deliver(lua.decode(reply, inputs, key, store));
  if (allFailFast(machine, inputs)) return store.native(script, key, siblings, args).then(decode);

  const elapsed = stopwatch();
  const send = (): Promise<string[]> => store.native(script, key, siblings, args);
  return send().then(decode, (error) =>
    retryAfter({ error, elapsed }, { faults: { timeout: access.patience } }, send).then(decode),
  );
}

export function resultOfOnly<Result>([outcome]: Outcome<Result>[]): Result {
  if (outcome && "result" in outcome) return outcome.result;
  throw outcome?.error;
}

/** Resolves to nothing if the host does not know the machine. */
async function runInHost<State, Input, Result>(
  { requests, patience }: StoreAccess,
  host: HostPort,
  { machine, key, inputs, writer }: Batch<State, Input, Result>,
): Promise<Outcome<Result>[] | undefined> {
  const { name, isHarmless } = machine;
  if (!name) return undefined;
  const steps = { machine: name, key, inputs, writer: writer.id, serial: ++writer.serial };
  let isResend = false;
  const shouldRetry = (error: unknown): boolean => {
    if (!isTransient(error)) return false;
    isResend ||= error.outcomeUnknown;
    // Only a resend tells what became of the first copy, so even a caller in a hurry waits for that.
    return !allFailFast(machine, inputs) || (isResend && !inputs.every((input) => isHarmless?.(input)));
  };
  const send = (): Promise<unknown> => requests.send("write", key, host.step, { ...steps, isResend });
  // The store's machine of this name gives what ours would.
  return (await retry({ faults: { timeout: patience, shouldRetry } }, send)) as Outcome<Result>[] | undefined;
}
