/**
 * The one way from a feature to its record. It batches the calls on a key, gives each batch an id, steps it by the
 * store's quickest way, and retries through a blip. The lock's gate opts out of two of these: it retries by itself
 * (`failsFast`), and its scripts are not batched by key (`skipsLane`).
 */

import { inHalves, inTwoParts, type Outcome } from "../core/batcher.ts";
import { stopwatch } from "../core/clock.ts";
import { LimitError } from "../core/errors.ts";
import { isTransient } from "../core/faults.ts";
import { retry, retryAfter } from "../core/retry.ts";
import type { Guessing, Host } from "./backend.ts";
import type { Lua } from "./lua.ts";
import { allFailFast, type Batch, effectOf, type Machine } from "./machine.ts";
import { uncheckedReceipt, withKindredWriter, withWriter } from "./receipts.ts";
import type { Session } from "./session.ts";
import type { Found } from "./sql.ts";
import type { Store } from "./store.ts";
import { SwapLoop } from "./swap-loop.ts";

type Filter = NonNullable<Guessing["isWorthAsking"]>[string];

/** Steps the machine at `key` exactly once, or rejects with a `StoreError` that says whether it may have. */
export function run<State, Input, Result>(
  session: Session,
  machine: Machine<State, Input, Result>,
  key: string,
  input: Input,
): Promise<Result> {
  const { store, port, lanes } = session;
  if (port?.kind === "in place") return new Promise((resolve) => resolve(port.step(machine, key, input)));
  const lua = store.native && machine.lua;
  if (lua?.skipsLane)
    return stepByScript(
      session,
      lua,
      { machine, key, inputs: [input], writer: session.writer },
      resultOfOnly,
    );

  // A statement that comes late has to know the receipts of the swaps that came after it.
  const lend = filterOf(session, machine) ? withKindredWriter : withWriter;
  const send = (inputs: Input[]): Promise<Outcome<Result>[]> =>
    // A record has a receipt for each writer. One can serve every key, if each key has one request at a time.
    (lua || hostOf(session, machine)) && lanes.takesTurns
      ? stepGroups(session, { machine, key, inputs, writer: session.writer })
      : lend((writer) => stepGroups(session, { machine, key, inputs, writer }));
  const stepping = lanes.add(key, input, send, { failsFast: machine.failsFast?.(input) });
  const effect = effectOf(machine, input);
  if (effect !== "grow") session.hurry(key, effect, stepping);
  return stepping;
}

function hostOf({ port }: Session, { name }: { name?: string }): Host | undefined {
  if (!name) return undefined;
  return port?.kind === "host" ? port.step : port?.kind === "sql" ? port.hosts[name] : undefined;
}

/** Present if the machine's host does only some of its steps. */
function filterOf({ port }: Session, { name = "" }: { name?: string }): Filter | undefined {
  return port?.kind === "sql" ? port.guessing?.isWorthAsking?.[name] : undefined;
}

/** The inputs that can share a request with the first go first, and then the rest. */
function stepGroups<State, Input, Result>(
  session: Session,
  batch: Batch<State, Input, Result>,
): Promise<Outcome<Result>[]> {
  const { canShare } = batch.machine;
  const { inputs } = batch;
  if (!canShare || inputs.length === 1) return stepBatch(session, batch);
  const isFirst = (input: Input): boolean => canShare(inputs[0] as Input, input);
  if (inputs.every(isFirst)) return stepBatch(session, batch);
  return inTwoParts(inputs, isFirst, (part) => stepGroups(session, { ...batch, inputs: part }));
}

/** By its script, in the store's host, or by a swap. A batch that is too large goes in halves. */
async function stepBatch<State, Input, Result>(
  session: Session,
  batch: Batch<State, Input, Result>,
): Promise<Outcome<Result>[]> {
  const { lua } = batch.machine;
  let found: Found | undefined;
  try {
    if (lua && session.store.native) return await stepByScript(session, lua, batch, (outcomes) => outcomes);
    const host = hostOf(session, batch.machine);
    if (host && (filterOf(session, batch.machine)?.(batch.key, batch.inputs) ?? true)) {
      const hosted = await runInHost(session, host, batch);
      if (Array.isArray(hosted)) return hosted;
      found = hosted;
    }
  } catch (error) {
    if (!(error instanceof LimitError) || batch.inputs.length === 1) throw error;
    return inHalves(batch.inputs, (inputs) => stepBatch(session, { ...batch, inputs }));
  }
  return new SwapLoop(session, batch, found).run();
}

/** Resolves to what `deliver` makes of the outcomes. Retries are set up only after a failure. */
function stepByScript<Input, Result, T>(
  session: Session,
  lua: Lua<Input, Result>,
  { machine, key, inputs, writer }: Batch<unknown, Input, Result>,
  deliver: (outcomes: Outcome<Result>[]) => T,
): Promise<T> {
  const store = session.store as Store & Required<Pick<Store, "native">>;
  const script = store.allowEviction ? { ...lua.script, isDurable: false } : lua.script;
  const { siblings, args } = lua.encode(inputs, { key, writer, horizon: session.horizon, store });
  const decode = (reply: string[]): T => deliver(lua.decode(reply, inputs, key, store));
  if (allFailFast(machine, inputs)) return store.native(script, key, siblings, args).then(decode);

  const send = (): Promise<string[]> => store.native(script, key, siblings, args);
  const sending = send();
  const elapsed = stopwatch();
  return sending.then(decode, (error) =>
    retryAfter({ error, elapsed }, { faults: { timeout: session.patience } }, send).then(decode),
  );
}

function resultOfOnly<Result>([outcome]: Outcome<Result>[]): Result {
  if (outcome && "result" in outcome) return outcome.result;
  throw outcome?.error;
}

/** Resolves to nothing, or to what it has read, if the host leaves the batch to a swap. */
async function runInHost<State, Input, Result>(
  { requests, patience, horizon }: Session,
  host: Host,
  { machine, key, inputs, writer }: Batch<State, Input, Result>,
): Promise<Outcome<Result>[] | Found | undefined> {
  const { name = "", isHarmless } = machine;
  const steps = { machine: name, key, inputs, writer: writer.id, serial: ++writer.serial };
  let isResend = false;
  const shouldRetry = (error: unknown): boolean => {
    if (!isTransient(error)) return false;
    isResend ||= error.outcomeUnknown;
    // Only a resend tells what became of the first copy, so even a caller in a hurry waits for that.
    return !allFailFast(machine, inputs) || (isResend && !inputs.every((input) => isHarmless?.(input)));
  };
  const send = (): ReturnType<Host> => requests.send("write", key, host, { ...steps, isResend });
  const age = stopwatch();
  const reply = await retry({ faults: { timeout: patience, shouldRetry } }, send);
  // The store's machine of this name gives what ours would.
  if (Array.isArray(reply)) return reply as Outcome<Result>[];
  // The host has found no receipt of the first copy, but by now one could have come and gone.
  if (reply && isResend && age() >= horizon) throw uncheckedReceipt(key);
  return reply;
}
