import { show } from "../support/checks.ts";
import { scheduleDeadline } from "../support/deadline.ts";
import { OncelyError, StoreError } from "../support/errors.ts";
import { ignore } from "../support/waiting.ts";
import type { Store } from "./store.ts";

export const REQUEST_TIMEOUT = 5000;

/** The wrong kind of client, found only once its promise has resolved. It is the caller's fault, not the store's. */
export class WrongClientError extends TypeError {}

/** What a request does, as its error puts it. Only a failed "write" leaves its outcome unknown. */
export type Verb = "read" | "write" | "list" | "sweep" | "read the clock for" | "publish to" | "subscribe to";

/** Runs one request under the store's deadline, and turns a client's failure into a `StoreError`. */
export function request<T>(
  store: Pick<Store, "name" | "requestTimeout">,
  verb: Verb,
  key: string,
  send: () => Promise<T>,
): Promise<T> {
  const timeout = store.requestTimeout ?? REQUEST_TIMEOUT;
  return new Promise((resolve, reject) => {
    const fail = (why: string, cause?: unknown): void => {
      const message = `Cannot ${verb} ${show(key)}: ${store.name ?? "the store"} ${why}`;
      reject(new StoreError(message, { cause, outcomeUnknown: verb === "write" }));
    };
    const cancel =
      timeout === Infinity
        ? ignore
        : scheduleDeadline(timeout, () => fail(`did not answer within ${timeout} ms`), { keepAlive: true });
    const onError = (error: unknown): void => {
      cancel();
      if (error instanceof OncelyError || error instanceof WrongClientError) reject(error);
      // A client's message can quote a value, so only its code is repeated.
      else fail(`failed (${(error as { code?: string })?.code ?? "see the cause"})`, error);
    };
    try {
      send().then((result) => {
        cancel();
        resolve(result);
      }, onError);
    } catch (error) {
      onError(error);
    }
  });
}
