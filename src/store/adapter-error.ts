/** What an adapter throws, and the one translation of that into what a caller gets. */
import { show } from "../core/checks.ts";
import { type FaultReason, OncelyError, StoreError } from "../core/errors.ts";

/** The wrong kind of client, found only once its promise has resolved. It is the caller's fault, not the store's. */
export class WrongClientError extends TypeError {}

export interface AdapterErrorOptions {
  cause?: unknown;
  /** Whether the store may take the same request in a moment, with nobody's help. Default: false. */
  isTransient?: boolean;
  /** Whether a write may have been applied. Default: false, as when the server said no, or nothing was sent. */
  outcomeUnknown?: boolean;
  reason?: FaultReason;
}

/**
 * A failure that an adapter can name. The message follows the store's name, as in "Redis is out of memory (OOM). Raise
 * maxmemory", and quotes no value. Any other error of a client counts as transient, with an unknown outcome.
 */
export class AdapterError extends Error {
  readonly isTransient: boolean;
  readonly outcomeUnknown: boolean;
  readonly reason: FaultReason | undefined;

  constructor(why: string, options: AdapterErrorOptions = {}) {
    super(why, { cause: options.cause });
    this.isTransient = options.isTransient ?? false;
    this.outcomeUnknown = options.outcomeUnknown ?? false;
    this.reason = options.reason;
  }
}

/** A program may close its client once its own calls have settled, so this is no error in background work. */
export function isClientClosed(error: unknown): boolean {
  return (error instanceof AdapterError || error instanceof StoreError) && error.reason === "closed";
}

/** What a request does, as its error puts it. Only a failed "write" can leave its outcome unknown. */
export type Verb = "read" | "write" | "list" | "sweep" | "read the clock for" | "publish to" | "subscribe to";

/** Nothing for an error that is the caller's to see as it is. */
function asAdapterError(error: unknown): AdapterError | undefined {
  if (error instanceof OncelyError || error instanceof WrongClientError) return undefined;
  if (error instanceof AdapterError) return error;
  // A client's message can quote a value, so only its code or its class is repeated.
  const kind = error instanceof Error && error.constructor !== Error ? `${error.constructor.name}: ` : "";
  const why = `failed (${(error as { code?: string })?.code ?? `${kind}see the cause`})`;
  return new AdapterError(why, { cause: error, isTransient: true, outcomeUnknown: true });
}

/** What a caller is told of an error from a client or an adapter. */
export function translate(error: unknown, store: { name?: string }, verb: Verb, key: string): unknown {
  const known = asAdapterError(error);
  if (!known) return error;
  return new StoreError(`Cannot ${verb} ${show(key)}: ${store.name ?? "the store"} ${known.message}`, {
    cause: known.cause,
    outcomeUnknown: verb === "write" && known.outcomeUnknown,
    isPermanent: !known.isTransient,
    reason: known.reason,
  });
}

/** The error of a step that had to come before a write. However that failed, nothing has been written. */
export function asUnsent(error: unknown): unknown {
  const known = asAdapterError(error);
  if (!known?.outcomeUnknown) return error;
  const why = known === error ? known.message : `${known.message} before the write was sent`;
  return new AdapterError(why, { cause: known.cause, isTransient: known.isTransient });
}

/** Awaits a request that a write has to make first. */
export function beforeWriting<T>(request: Promise<T>): Promise<T> {
  return request.catch((error) => Promise.reject(asUnsent(error)));
}
