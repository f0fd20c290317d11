/** What the errors of both NATS clients mean. */

import { LimitError, OncelyError } from "../../src/core/errors.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";

/** JetStream's own error codes. */
export const Code = {
  accountFull: 10002,
  unavailable: 10008,
  serverFull: 10023,
  offForAccount: 10039,
  messageTooLarge: 10054,
  noStream: 10059,
  wrongRevision: 10071,
  off: 10076,
  notStored: 10077,
  sealed: 10109,
  purgeFailed: 10110,
  revisionUnavailable: 10163,
  /** Newer servers answer so while another write to the subject is being replicated. */
  writeInFlight: 10164,
  tooManyRequests: 10167,
} as const;

interface Denial {
  operation?: string;
  subject?: string;
}

/** `nats` has `api_error`, `permissionContext` and codes that are text. `@nats-io` has names and causes. */
interface ClientError extends Denial {
  name?: string;
  message?: string;
  code?: string | number;
  cause?: unknown;
  api_error?: { err_code: number; description: string };
  permissionContext?: Denial;
}

/** A write that there was no room for. */
export class StorageFull extends AdapterError {}

/** A request that this user may not make. */
export class NoPermission extends AdapterError {}

const MAX_CAUSE_DEPTH = 3;

/** An error and its causes. */
function causeChainOf(error: unknown): ClientError[] {
  const layers: ClientError[] = [];
  for (let layer = error; layer && layers.length <= MAX_CAUSE_DEPTH; layer = (layer as ClientError).cause) {
    layers.push(layer);
  }
  return layers;
}

/** What JetStream answered, if the error is an answer. */
export function apiErrorIn(error: unknown): { code: number; description: string } | undefined {
  for (const { api_error, code, message = "" } of causeChainOf(error)) {
    if (api_error) return { code: api_error.err_code, description: api_error.description };
    if (typeof code === "number") return { code, description: message };
  }
  return undefined;
}

export function denialIn(error: unknown): Denial | undefined {
  return causeChainOf(error)
    .map((layer) => (layer.name === "PermissionViolationError" ? layer : layer.permissionContext))
    .find(Boolean);
}

export function connectionClosed(cause?: unknown): AdapterError {
  return new AdapterError(
    "cannot be asked, as its connection has been closed. Close it after the store's last call",
    {
      cause,
      reason: "closed",
    },
  );
}

function refusalByJetStream(bucket: string, cause: unknown): Error | undefined {
  const { code, description = "" } = apiErrorIn(cause) ?? {};
  switch (code) {
    case Code.noStream:
      return new AdapterError(`has no ${bucket}. Create it, or open it in a way that does`, { cause });
    case Code.notStored:
      if (!/maximum (bytes|messages) exceeded/.test(description)) return undefined;
      return new StorageFull(
        `says that the ${bucket} is full. Raise its max_bytes or max_msgs, or delete keys and sweep`,
        { cause },
      );
    case Code.accountFull:
    case Code.serverFull: {
      const owner = code === Code.accountFull ? "account" : "server";
      return new StorageFull(`says that the ${owner}'s JetStream storage is full. Raise its limit`, {
        cause,
      });
    }
    case Code.off:
    case Code.offForAccount:
      return new AdapterError("has JetStream turned off. Enable it for the server and the account", {
        cause,
      });
    case Code.sealed:
      return new AdapterError(`has sealed the ${bucket}. Use another`, { cause });
    case Code.purgeFailed:
      if (!/not permitted/.test(description)) return undefined;
      return new NoPermission(`denies purges in the ${bucket}. Use one without deny_purge`, {
        cause,
      });
    case Code.unavailable:
    case Code.revisionUnavailable:
      return new AdapterError(`has no leader for the ${bucket} just now`, { cause, isTransient: true });
    case Code.tooManyRequests:
      return new AdapterError("has too many requests waiting", { cause, isTransient: true });
    default:
      return undefined;
  }
}

function refusalByConnection(bucket: string, cause: unknown): Error | undefined {
  const has = (pattern: RegExp): boolean =>
    causeChainOf(cause).some(({ name, code }) => pattern.test(`${name}`) || pattern.test(`${code}`));
  const denial = denialIn(cause);
  if (denial) {
    const verb = denial.operation === "publish" ? "publish" : "subscribe";
    return new NoPermission(`gives this user no permission to ${verb} to "${denial.subject}". Allow it`, {
      cause,
    });
  }
  if (has(/^(CONNECTION_(CLOSED|DRAINING)|(Closed|Draining)ConnectionError)$/))
    return connectionClosed(cause);
  if (!has(/^(503|NoResponders)$/)) return undefined;
  return new AdapterError(
    `has no server that answers for the ${bucket}. If it is not electing a leader, check that the bucket exists and JetStream is on`,
    { cause, isTransient: true },
  );
}

/** A client's error as an `AdapterError` or a `LimitError`, if it shows that the request was not applied. */
export function translateError(kv: { bucket: string | undefined }, error: unknown): unknown {
  if (error instanceof AdapterError || error instanceof OncelyError) return error;
  const bucket = kv.bucket ? `bucket "${kv.bucket}"` : "bucket";
  const answer = apiErrorIn(error);
  if (answer?.code === Code.messageTooLarge || /max_payload/i.test(`${error}`)) {
    return new LimitError("Cannot write: the value is over the size limit of the NATS server or bucket");
  }
  return (answer ? refusalByJetStream(bucket, error) : refusalByConnection(bucket, error)) ?? error;
}
