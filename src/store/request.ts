import { show } from "../support/checks.ts";
import { scheduleDeadline } from "../support/deadline.ts";
import { OncelyError, StoreError } from "../support/errors.ts";
import { lasting } from "../support/retry.ts";
import { ignore } from "../support/waiting.ts";
import type { Store } from "./store.ts";

export const REQUEST_TIMEOUT = 5000;

/** The wrong kind of client, found only once its promise has resolved. It is the caller's fault, not the store's. */
export class WrongClientError extends TypeError {}

/**
 * What an adapter throws for a request that it knows was not applied: the server said no, or it was never sent.
 * The message follows the store's name, as in "Redis is out of memory (OOM). Raise maxmemory", and quotes no value.
 */
export class Refusal extends Error {
  /** Whether the store may take the same request in a moment, with nobody's help. */
  readonly isPassing: boolean;

  constructor(why: string, { cause, isPassing = false }: { cause?: unknown; isPassing?: boolean } = {}) {
    super(why, { cause });
    this.isPassing = isPassing;
  }
}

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
    const failure = (why: string, cause: unknown, outcomeUnknown: boolean): StoreError =>
      new StoreError(`Cannot ${verb} ${show(key)}: ${store.name ?? "the store"} ${why}`, {
        cause,
        outcomeUnknown,
      });
    const fail = (why: string, cause?: unknown): void => reject(failure(why, cause, verb === "write"));
    const cancel =
      timeout === Infinity
        ? ignore
        : scheduleDeadline(timeout, () => fail(`did not answer within ${timeout} ms`), { keepAlive: true });
    const onError = (error: unknown): void => {
      cancel();
      if (error instanceof OncelyError || error instanceof WrongClientError) reject(error);
      else if (error instanceof Refusal) {
        const refused = failure(error.message, error.cause, false);
        reject(error.isPassing ? refused : lasting(refused));
      }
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
