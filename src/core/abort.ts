import type { Cancel } from "./timers.ts";
import { ignore } from "./waiting.ts";

interface SharedListener {
  actions: Set<() => void>;
  listener(): void;
}

/** Everyone who waits on a signal shares one listener. Node takes more than ten for a leak, and warns. */
const sharedListeners = /* @__PURE__ */ new WeakMap<AbortSignal, SharedListener>();

function listenTo(signal: AbortSignal): SharedListener {
  const actions = new Set<() => void>();
  const listener = (): void => {
    for (const action of actions) action();
    actions.clear();
  };
  signal.addEventListener("abort", listener, { once: true });
  sharedListeners.set(signal, { actions, listener });
  return { actions, listener };
}

/** Calls `action` when `signal` aborts, or at once if it has. `action` must not throw. */
export function onAbort(signal: AbortSignal, action: () => void): Cancel {
  if (signal.aborted) {
    action();
    return ignore;
  }
  const { actions, listener } = sharedListeners.get(signal) ?? listenTo(signal);
  actions.add(action);
  return () => {
    if (!actions.delete(action) || actions.size > 0) return;
    signal.removeEventListener("abort", listener);
    sharedListeners.delete(signal);
  };
}

/** Settles as `promise` does, or rejects with the signal's reason. The work behind it goes on. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const stopListening = onAbort(signal, () => reject(signal.reason));
    promise.then(resolve, reject).then(stopListening);
  });
}
