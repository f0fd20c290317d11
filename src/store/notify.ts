import { emit } from "../support/events.ts";
import { logError } from "../support/log.ts";
import { resendFor } from "../support/resend.ts";
import { isPassingFault } from "../support/retry.ts";
import type { Store, Subscriber } from "./store.ts";

/** After this, whoever waits for the news has polled for it. */
const WORTH_RESENDING = 1000;

/**
 * Publishes a message that nobody waits for, if the store has notifications. A passing fault is an error only if
 * resends do not mend it, so a program that closes its client while the message is on its way ends quietly.
 */
export function notify(
  store: Store,
  channel: string,
  message: string,
  onError: (error: unknown) => void = (error) => logError(store, "A notification was not sent", error),
): void {
  const resend = async (): Promise<void> => store.publish?.(channel, message);
  store.publish?.(channel, message).catch(async (error) => {
    const isMended = isPassingFault(error) && (await resendFor(WORTH_RESENDING, resend));
    if (!isMended) onError(error);
  });
}

const callOnMessage = (subscriber: Subscriber, message: string): unknown => subscriber.onMessage(message);

/** Hands a message to a subscriber. If that fails, it is logged, and the other subscribers still get theirs. */
export function deliver(subscriber: Subscriber, message: string): void {
  emit(callOnMessage, subscriber, message);
}
