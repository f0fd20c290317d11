import { isPassingFault, retry } from "../support/retry.ts";
import type { Outcome } from "./lanes.ts";
import { AFTER_A_FAULT, passingFaultsOf } from "./patience.ts";
import type { Writer } from "./receipts.ts";
import type { Host, HostedSteps } from "./shortcuts.ts";
import type { Store } from "./store.ts";

/** Has a store step a machine itself, exactly once. Resolves to nothing if it does not know the machine. */
export function stepInHost(
  store: Store,
  host: Host,
  steps: Pick<HostedSteps, "machine" | "key" | "inputs">,
  { writer, failsFast }: { writer: Writer; failsFast: boolean | undefined },
): Promise<Outcome<unknown>[] | undefined> {
  const serial = ++writer.serial;
  let isResend = false;
  const isPassing = (error: unknown): boolean => {
    if (!isPassingFault(error)) return false;
    isResend ||= error.outcomeUnknown;
    // Only a resend tells what became of the first copy, so even a caller in a hurry waits for that.
    return isResend || !failsFast;
  };
  return retry({ faults: { ...passingFaultsOf(store), isPassing }, backoff: AFTER_A_FAULT }, () =>
    host({ ...steps, writer: writer.id, serial, isResend }),
  );
}
