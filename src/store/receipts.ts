/**
 * Clients resend after a lost reply, so a write must be able to tell that it has already landed.
 * A writer sends one request at a time and numbers them, so a store need only remember each writer's last.
 */
import { show } from "../core/checks.ts";
import { StoreError } from "../core/errors.ts";
import { randomId } from "../core/ids.ts";
import { REQUEST_TIMEOUT_MS } from "./request.ts";
import type { Store } from "./store.ts";

export interface Writer {
  readonly id: string;
  /** Raise it before each new request. */
  serial: number;
}

const MAX_IDLE_WRITERS = 256;
const idle: Writer[] = [];

export function newWriter(): Writer {
  return { id: randomId(), serial: 0 };
}

/** Lends `work` a writer that nothing else is using. Reusing writers keeps receipts few. */
export async function withWriter<T>(work: (writer: Writer) => Promise<T>): Promise<T> {
  const writer = idle.pop() ?? newWriter();
  try {
    return await work(writer);
  } finally {
    if (idle.length < MAX_IDLE_WRITERS) idle.push(writer);
  }
}

let elder: Writer | undefined;

/**
 * As `withWriter`, but all these writers are kin: their ids start alike, and they share one count of serials. So the
 * receipt of any of them shows that an earlier request of another is out of date.
 */
export function withKindredWriter<T>(work: (writer: Writer) => Promise<T>): Promise<T> {
  elder ??= newWriter();
  const shared = elder;
  return withWriter(({ id }) =>
    work({
      id: `${shared.id}.${id}`,
      get serial(): number {
        return shared.serial;
      },
      set serial(serial: number) {
        shared.serial = serial;
      },
    }),
  );
}

/** How the ids of a writer and of its kin start. */
export function kinOf(id: string): string {
  return id.split(".")[0] ?? id;
}

/** The error for a script's reply that answers some other request. */
export function foreignReceipt(key: string): StoreError {
  return new StoreError(`Cannot write ${show(key)}: its receipt is not this request's`, {
    outcomeUnknown: true,
  });
}

/** The error for a write whose receipt, if it left one, may have been dropped since. A resend could count twice. */
export function uncheckedReceipt(key: string): StoreError {
  const message = `Cannot write ${show(key)}: its receipt could not be checked in time`;
  return new StoreError(message, { outcomeUnknown: true });
}

/**
 * The longest that a request is taken to be on its way, which is at least as long as its caller listens for
 * the reply. Whatever shuts out a late request, such as a receipt or a delete's blank record, stays this long.
 */
export function horizonOf({ requestTimeout = 0 }: Pick<Store, "requestTimeout">): number {
  return requestTimeout < Infinity
    ? Math.max(REQUEST_TIMEOUT_MS, Math.ceil(requestTimeout))
    : REQUEST_TIMEOUT_MS;
}

/** How soon after its clock was read a timed swap must land, to make a record. Every record lasts at least this long. */
export const MAX_CREATE_DELAY_MS: number = REQUEST_TIMEOUT_MS;

/** Terms add up, and a store takes no ttl over a century. */
const MAX_TTL_MS = 3e12;

/** The ttl of a record that is needed for `ms`. It outlasts its receipts, and about a century means no end. */
export function recordTtl(ms: number, horizon: number): number {
  return ms < MAX_TTL_MS ? Math.max(ms, horizon) : Infinity;
}
