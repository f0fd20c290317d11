/**
 * Writes that a full store must let through.
 *
 * Redis at its `maxmemory` refuses a write by its command, and not by what it is for. But a delete often writes
 * too: it leaves a blank record, or a receipt. Only the caller knows that such a write frees or keeps something,
 * and it says so by sending the write through `forFreeing(store)`.
 */
import { sharedByCopies } from "../support/copies.ts";
import { StoreError } from "../support/errors.ts";
import { hasUnknownOutcome, restate } from "../support/retry.ts";
import { hasScripts, type ScriptedStore, type Store } from "./store.ts";

/** Errors of clients, which a `StoreError` keeps as its cause however it is restated. */
const fullCauses = /* @__PURE__ */ sharedByCopies(
  "refusals for want of memory",
  /* @__PURE__ */ new WeakSet<object>(),
);

/** Follows the store's name. */
export const OUT_OF_MEMORY = "is out of memory (OOM). Raise maxmemory, or delete some keys";

type Swaps = Pick<Store, "setNX" | "compareAndSwap">;

const views = /* @__PURE__ */ new WeakMap<Store, Swaps>();

/** An adapter calls this with its client's error, if that says that the server is out of memory. */
export function markFull(cause: unknown): void {
  if (typeof cause === "object" && cause) fullCauses.add(cause);
}

/** Whether the store refused a write for want of memory. */
export function isFull(error: unknown): boolean {
  return error instanceof StoreError && fullCauses.has(error.cause as object);
}

function viewOf(store: ScriptedStore): Swaps {
  /** Without `expected`, the key must be missing. adapters/redis/lua/keys.ts is the other end. */
  const insist = async (
    refusal: unknown,
    key: string,
    value: string,
    ttl: number | undefined,
    ...expected: [] | [string]
  ): Promise<boolean> => {
    if (!isFull(refusal)) throw refusal;
    const ms = ttl === undefined || ttl === Infinity ? "" : `${Math.ceil(ttl)}`;
    try {
      return (await store.native("setEvenIfFull", key, [], [value, ms, ...expected])).length > 0;
    } catch (error) {
      throw hasUnknownOutcome(refusal) ? restate(error, { outcomeUnknown: true }) : error;
    }
  };
  return {
    setNX: (key, value, ttl) => store.setNX(key, value, ttl).catch((error) => insist(error, key, value, ttl)),
    compareAndSwap: (key, expected, value, ttl) =>
      store
        .compareAndSwap(key, expected, value, ttl)
        .catch((error) => insist(error, key, value, ttl, expected)),
  };
}

/** A guarded store's conditional writes, made to go through even when it is full. While there is room they cost the same. */
export function forFreeing(store: Store): Swaps {
  if (!hasScripts(store)) return store;
  const view = views.get(store) ?? viewOf(store);
  views.set(store, view);
  return view;
}
