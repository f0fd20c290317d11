/**
 * Results that this process has, and could not store as the store was away.
 *
 * Until somebody takes the key over, such a result still saves a second run, even after its lease has lapsed. So it
 * is sent again in the background, and ahead of this process's next call on the key.
 */
import type { Store } from "../../store/store.ts";
import { resendFor } from "../../support/resend.ts";
import { schedule } from "../../support/timers.ts";
import type { OnceRecord } from "./record.ts";

/** Nothing begins while the store is away, so these are only the runs that were under way when it went. */
const KEPT_FOR = 3_600_000;

type Send = () => Promise<unknown>;

const byStore = /* @__PURE__ */ new WeakMap<Store, Map<string, Send>>();

export function keepUnrecorded({ store, storeKey }: OnceRecord, record: Send): void {
  const kept = byStore.get(store) ?? new Map<string, Send>();
  byStore.set(store, kept);
  const drop = (): void => {
    if (kept.get(storeKey) === send) kept.delete(storeKey);
    cancelDrop();
  };
  const send: Send = async () => kept.get(storeKey) === send && record().then(drop);
  const cancelDrop = schedule(KEPT_FOR, drop, { withoutContext: true });
  kept.set(storeKey, send);
  resendFor(KEPT_FOR, send);
}

/** Gives nothing if the key has no such result. */
export function sendUnrecorded({ store, storeKey }: OnceRecord): Promise<unknown> | undefined {
  return byStore.get(store)?.get(storeKey)?.();
}
