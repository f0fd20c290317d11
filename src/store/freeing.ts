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

const views = /* @__PURE__ */ new WeakMap<Store, Store>();

/** An adapter calls this with its client's error, if that says that the server is out of memory. */
export function markFull(cause: unknown): void {
  if (typeof cause === "object" && cause) fullCauses.add(cause);
}

/** Whether the store refused a write for want of memory. */
export function isFull(error: unknown): boolean {
  return error instanceof StoreError && fullCauses.has(error.cause as object);
}

/** What the key must hold for the write to go ahead. adapters/redis/lua/keys.ts is the other end. */
type Condition = ["anything"] | ["nothing"] | ["this", expected: string];

function viewOf(store: ScriptedStore): Store {
  const insist = async (
    refusal: unknown,
    key: string,
    value: string,
    ttl: number | undefined,
    condition: Condition,
  ): Promise<boolean> => {
    if (!isFull(refusal)) throw refusal;
    const ms = ttl === undefined || ttl === Infinity ? "" : `${Math.ceil(ttl)}`;
    try {
      return (await store.native("setEvenIfFull", key, [], [value, ms, ...condition])).length > 0;
    } catch (error) {
      throw hasUnknownOutcome(refusal) ? restate(error, { outcomeUnknown: true }) : error;
    }
  };
  return {
    ...store,
    set: (key, value, ttl) =>
      store.set(key, value, ttl).catch(async (error) => {
        await insist(error, key, value, ttl, ["anything"]);
      }),
    setNX: (key, value, ttl) =>
      store.setNX(key, value, ttl).catch((error) => insist(error, key, value, ttl, ["nothing"])),
    compareAndSwap: (key, expected, value, ttl) =>
      store
        .compareAndSwap(key, expected, value, ttl)
        .catch((error) => insist(error, key, value, ttl, ["this", expected])),
  };
}

/**
 * A view of a guarded store whose writes go through even when it is full. While there is room they cost the same.
 * Lanes go by the store object, so queue on the store itself, and only send through the view.
 */
export function forFreeing(store: Store): Store {
  if (!hasScripts(store)) return store;
  const view = views.get(store) ?? viewOf(store);
  views.set(store, view);
  return view;
}
