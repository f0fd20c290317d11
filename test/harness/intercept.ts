import type { Store } from "../../mod.ts";

export interface StoreCall {
  method: string;
  /** The key, or the channel. */
  key: string;
  args: unknown[];
}

const METHODS = [
  "get",
  "set",
  "delete",
  "setNX",
  "compareAndSwap",
  "compareAndDelete",
  "expire",
  "now",
  "native",
  "publish",
  "subscribe",
];

/** The same store, with each call passed through `around`, which may count, delay, repeat or fail it. */
export function intercept(
  store: Store,
  around: (call: StoreCall, send: () => Promise<unknown>) => Promise<unknown>,
): Store {
  const wrapped: Record<string, unknown> = { ...store };
  for (const method of METHODS) {
    const original = wrapped[method] as ((...args: unknown[]) => Promise<unknown>) | undefined;
    if (!original) continue;
    wrapped[method] = async (...args: unknown[]) =>
      around({ method, key: args[method === "native" ? 1 : 0] as string, args }, () => original(...args));
  }
  return wrapped as unknown as Store;
}

/** Sends every request twice and keeps the second answer, as a client does that lost the first. */
export function resending(store: Store): Store {
  return intercept(store, ({ method }, send) => (method === "subscribe" ? send() : send().then(send)));
}
