import { show } from "../support/checks.ts";
import { OncelyError, StoreError } from "../support/errors.ts";
import { lasting } from "../support/retry.ts";
import { SharedDeadline } from "../support/shared-deadline.ts";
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

/** A failure that an adapter can name, though a write may have been applied. It is worded as a `Refusal` is. */
export class Doubt extends Refusal {}

/** The user has closed the client, or has yet to connect it. */
export class ClientClosed extends Refusal {}

const closedClientErrors = /* @__PURE__ */ new WeakSet<object>();

/** Marks the error of a request that found its client closed. */
export function markClosed(error: StoreError): StoreError {
  closedClientErrors.add(error);
  return error;
}

/** A program may close its client once its own calls have settled, so this is no error in background work. */
export function isClientClosed(error: unknown): boolean {
  return error instanceof ClientClosed || closedClientErrors.has(error as object);
}

/** What a request does, as its error puts it. Only a failed "write" leaves its outcome unknown. */
export type Verb = "read" | "write" | "list" | "sweep" | "read the clock for" | "publish to" | "subscribe to";

type Asked = Pick<Store, "name" | "requestTimeout">;

export function failure(
  store: Asked,
  verb: Verb,
  key: string,
  why: string,
  cause: unknown,
  outcomeUnknown: boolean = verb === "write",
): StoreError {
  return new StoreError(`Cannot ${verb} ${show(key)}: ${store.name ?? "the store"} ${why}`, {
    cause,
    outcomeUnknown,
  });
}

/** Follows the store's name. A client's message can quote a value, so only its code or its class is repeated. */
export function describeFault(error: unknown): string {
  const kind = error instanceof Error && error.constructor !== Error ? `${error.constructor.name}: ` : "";
  return `failed (${(error as { code?: string })?.code ?? `${kind}see the cause`})`;
}

/** The error of a step that had to come before a write. However that failed, nothing has been written. */
export function asUnsent(cause: unknown): unknown {
  if (cause instanceof Doubt) return new Refusal(cause.message, cause);
  const saysSo = [Refusal, OncelyError, WrongClientError].some((kind) => cause instanceof kind);
  if (saysSo) return cause;
  return new Refusal(`${describeFault(cause)} before the write was sent`, { cause, isPassing: true });
}

/** Awaits a request that a write has to make first. */
export function beforeWriting<T>(request: Promise<T>): Promise<T> {
  return request.catch((cause) => Promise.reject(asUnsent(cause)));
}

/** What a caller is told of an error from a client or an adapter. */
function translate(store: Asked, verb: Verb, key: string, error: unknown): unknown {
  if (error instanceof OncelyError || error instanceof WrongClientError) return error;
  if (error instanceof Refusal) {
    const refused = failure(
      store,
      verb,
      key,
      error.message,
      error.cause,
      verb === "write" && error instanceof Doubt,
    );
    if (error instanceof ClientClosed) markClosed(refused);
    return error.isPassing ? refused : lasting(refused);
  }
  return failure(store, verb, key, describeFault(error), error);
}

/** Runs one request under the store's deadline, and turns a client's failure into a `StoreError`. */
export function request<T>(store: Asked, verb: Verb, key: string, send: () => Promise<T>): Promise<T> {
  const timeout = store.requestTimeout ?? REQUEST_TIMEOUT;
  return new Promise((resolve, reject) => {
    let deadline: SharedDeadline | undefined;
    let place = 0;
    const onAnswer = (result: T): void => {
      deadline?.leave(place);
      resolve(result);
    };
    const onError = (error: unknown): void => {
      deadline?.leave(place);
      reject(translate(store, verb, key, error));
    };
    try {
      Promise.resolve(send()).then(onAnswer, onError);
    } catch (error) {
      return onError(error);
    }
    // The request has left first, so that the timer is set while the server works.
    deadline = SharedDeadline.after(timeout);
    if (!deadline) return;
    place = deadline.join(() =>
      reject(failure(store, verb, key, `did not answer within ${timeout} ms`, undefined)),
    );
  });
}
