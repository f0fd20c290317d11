/**
 * Keeps the features whose records must last off a store that evicts, or has lost its records. There they would
 * repeat or lose work.
 */
import { abortable } from "../core/abort.ts";
import { UnsupportedError } from "../core/errors.ts";
import { AdapterError, translate } from "./adapter-error.ts";
import type { Session } from "./session.ts";
import type { Store } from "./store.ts";

/** `setting` is what makes the server evict, where that can be changed. */
export function evictionRefusal(
  { name = "the store" }: Pick<Store, "name">,
  action: string,
  setting?: { is: string; remedy: string },
): UnsupportedError {
  const cause = `${name} can evict any key${setting ? ` (${setting.is})` : ""}, and this feature's records must last`;
  const remedy = setting?.remedy ?? "Use a store that keeps its keys";
  return new UnsupportedError(
    `Cannot ${action}: ${cause}. ${remedy}, or accept the loss with the store's option allowEviction: true`,
  );
}

/**
 * Settles as `request` does, unless the store evicts, or has lost its records by then. The first question goes beside
 * the request, and so costs no round trip. That has to be a read, as every write follows one. A script asks its server
 * by itself: see `Script.isDurable`.
 */
export async function whileDurable<T>(
  session: Session,
  verb: "read" | "write",
  key: string,
  request: Promise<T>,
): Promise<T> {
  const { store, search } = session;
  if (!session.isEvictionSettled) {
    await Promise.all([request, search.find(store).then((traits) => traits.refuseIfEvicting?.(key))]);
    session.isEvictionSettled = true;
  }
  const result = await request;
  const loss = !store.allowEviction && session.traits.loss?.();
  if (loss) throw translate(new AdapterError(loss, { outcomeUnknown: true }), store, verb, key);
  return result;
}

/**
 * For a call that is about to take a lock, which any store would grant. It rejects if the store evicts, and gives nothing
 * once that is known not to be so.
 */
export function checkBeforeLocking(
  session: Session,
  key: string,
  signal?: AbortSignal,
): Promise<unknown> | undefined {
  if (session.isEvictionSettled) return undefined;
  return abortable(
    session.withRetries(() => whileDurable(session, "read", key, session.store.now(key))),
    signal,
  );
}
