import { emit } from "../core/events.ts";
import { isTransient } from "../core/faults.ts";
import { logError } from "../core/log.ts";
import { retryInBackground } from "../core/resend.ts";
import { isClientClosed } from "./adapter-error.ts";
import type { Store, Subscriber } from "./store.ts";

/** After this, whoever waits for the news has polled for it. */
const RESEND_FOR_MS = 1000;

/**
 * Publishes a message that nobody waits for, if the store has notifications. A transient fault is an error only if
 * resends do not mend it, and a closed client is none, so a program that closes its client meanwhile ends quietly.
 */
export function notify(
  store: Store,
  channel: string,
  message: string,
  onError: (error: unknown) => void = (error) => logError(store, "A notification was not sent", error),
): void {
  let last: unknown;
  const send = async (): Promise<void> =>
    store.publish?.(channel, message).catch((error) => {
      last = error;
      throw error;
    });
  store.publish?.(channel, message).catch(async (error) => {
    const isMended = isTransient(error) && (await retryInBackground(RESEND_FOR_MS, send));
    if (!isMended && !isClientClosed(last ?? error)) onError(error);
  });
}

const callOnMessage = (subscriber: Subscriber, message: string): unknown => subscriber.onMessage(message);
const callOnLost = (subscriber: Subscriber): unknown => subscriber.onLost();

/** Hands a message to a subscriber. If that fails, it is logged, and the other subscribers still get theirs. */
export function deliver(subscriber: Subscriber, message: string): void {
  emit(callOnMessage, subscriber, message);
}

/** Tells a subscriber that its subscription has ended. If that fails, it is logged. */
export function tellOfLoss(subscriber: Subscriber): void {
  emit(callOnLost, subscriber);
}
