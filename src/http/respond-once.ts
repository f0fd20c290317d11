/** Runs a handler as a once's work, and turns each way in which that can end into a response. */
import {
  ConflictError,
  LimitError,
  LockLostError,
  NoResultError,
  StoreError,
  TimeoutError,
  WorkFailedError,
} from "../core/errors.ts";
import { logError } from "../core/log.ts";
import type { Once } from "../once/types.ts";
import type { Answer } from "./handler.ts";
import { keyReused, responseNotKept, stillRunning, tryAgain } from "./key-problems.ts";
import { isSavedResponse, replay, type SavedResponse, save } from "./saved-response.ts";

export interface Operation<Result> {
  key: string;
  fingerprint: unknown;
  maxResponseBytes: number;
  handle(): Result | PromiseLike<Result>;
}

/** The same request may yet succeed: later, on another connection, or with other headers, such as a fresh token. */
const NOT_DONE_STATUSES = [
  307, 308, 401, 403, 406, 407, 408, 411, 412, 417, 421, 423, 425, 426, 428, 429, 431, 499,
];

/** The status 0 is that of `Response.error()`. */
function isNotDone({ status, headers }: Response): boolean {
  if (status === 0 || status >= 500 || NOT_DONE_STATUSES.includes(status)) return true;
  return status >= 400 && headers.has("Retry-After");
}

/** Ends the work without a result, so that a retry runs it. The duplicates that wait in this process get the error. */
class NotDone extends Error {
  readonly saved: SavedResponse | undefined;

  constructor(status: number, saved: SavedResponse | undefined) {
    super(`The handler answered ${status}`);
    this.saved = saved;
  }
}

/** Keeps a handler's own error, which may be of any class, apart from those about the key. */
class HandlerThrew extends Error {}

/** Gives nothing for a response that cannot be replayed. It never rejects, or the handler would run again. */
async function trySave(once: Once, response: Response, maxBytes: number): Promise<SavedResponse | undefined> {
  if (response.status < 200) return undefined;
  try {
    const saved = await save(response, maxBytes);
    if (saved) return saved;
    throw new LimitError(`Cannot store a response: its body is over maxResponseBytes, which is ${maxBytes}`);
  } catch (error) {
    logError(once, "A response will not be replayed", error);
    return undefined;
  }
}

function responseToStored(once: Once, stored: unknown): Response {
  if (isSavedResponse(stored)) return replay(stored);
  if (stored !== null) {
    const remedy = "Give idempotent a once of its own, whose codec can hold a Uint8Array";
    const error = new TypeError(`Cannot replay a response: what is stored is not one. ${remedy}`);
    logError(once, "A retry was answered with 410", error);
  }
  return responseNotKept();
}

/** For a request whose own handler has thrown, or has not run. */
function responseToError(once: Once, error: unknown): Response {
  if (error instanceof HandlerThrew) throw error.cause;
  if (error instanceof NotDone) return error.saved ? replay(error.saved) : tryAgain();
  if (error instanceof ConflictError) return keyReused();
  if (error instanceof TimeoutError) return stillRunning();
  // The process that ran the handler has its error.
  if (error instanceof WorkFailedError) return tryAgain();
  if (error instanceof NoResultError) {
    logError(once, "A retry was answered with 410", error);
    return responseNotKept();
  }
  if (!(error instanceof StoreError || error instanceof LockLostError)) throw error;
  logError(once, "An idempotent request was answered with 503", error);
  return tryAgain();
}

/** The request that runs the handler gets the handler's very response, whatever becomes of the store. */
export async function respondOnce<Result extends Answer>(
  once: Once,
  { key, fingerprint, maxResponseBytes, handle }: Operation<Result>,
): Promise<Result | Response> {
  let own: { response: Result } | undefined;

  /** Null records that the handler has run, and that there is nothing to replay. */
  async function work(): Promise<SavedResponse | null> {
    try {
      own = { response: await handle() };
    } catch (cause) {
      throw new HandlerThrew("The handler threw", { cause });
    }
    const { response } = own;
    if (!response) return null;
    const saved = await trySave(once, response, maxResponseBytes);
    if (isNotDone(response)) throw new NotDone(response.status, saved);
    return saved ?? null;
  }

  try {
    const stored = await once.run(key, work, { fingerprint });
    return own ? own.response : responseToStored(once, stored);
  } catch (error) {
    if (!own) return responseToError(once, error);
    if (!(error instanceof NotDone)) logError(once, "A response was sent that may not be stored", error);
    return own.response;
  }
}
