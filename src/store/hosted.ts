import { isPassingFault, retry } from "../support/retry.ts";
import type { Batch } from "./batch-write.ts";
import type { Outcome } from "./lanes.ts";
import { AFTER_A_FAULT, passingFaultsOf } from "./patience.ts";
import type { Host } from "./shortcuts.ts";

/** Has a store step a machine itself, exactly once. Resolves to nothing if it does not know the machine. */
export async function stepInHost<State, Input, Result>(
  host: Host,
  { store, machine, key, inputs, writer }: Batch<State, Input, Result>,
): Promise<Outcome<Result>[] | undefined> {
  const { name, failsFast, isHarmless } = machine;
  if (!name) return undefined;
  const serial = ++writer.serial;
  let isResend = false;
  const isPassing = (error: unknown): boolean => {
    if (!isPassingFault(error)) return false;
    isResend ||= error.outcomeUnknown;
    // Only a resend tells what became of the first copy, so even a caller in a hurry waits for that.
    return !failsFast || (isResend && !inputs.every((input) => isHarmless?.(input)));
  };
  const policy = { faults: { ...passingFaultsOf(store), isPassing }, backoff: AFTER_A_FAULT };
  const send = (): ReturnType<Host> =>
    host({ machine: name, key, inputs, writer: writer.id, serial, isResend });
  // The store's machine of this name gives what ours would.
  return (await retry(policy, send)) as Outcome<Result>[] | undefined;
}
