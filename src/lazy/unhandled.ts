import { trySchedule } from "../core/timers.ts";

/** `await` calls `then` only on a promise that is not a plain one. */
class TrackedPromise<T> extends Promise<T> {
  isHandled = false;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<Value = T, Recovered = never>(
    onValue?: ((value: T) => Value | PromiseLike<Value>) | null,
    onError?: ((error: unknown) => Recovered | PromiseLike<Recovered>) | null,
  ): Promise<Value | Recovered> {
    this.isHandled = true;
    return super.then(onValue, onError);
  }
}

/** Settles as `promise` does, for a caller who need not wait for it. `onUnhandled` gets an unawaited failure. */
export function reportIfUnhandled<T>(promise: Promise<T>, onUnhandled: (error: unknown) => void): Promise<T> {
  const tracked = new TrackedPromise<T>((resolve) => resolve(promise));
  tracked.catch((error) => {
    const report = (): unknown => tracked.isHandled || onUnhandled(error);
    // The caller has until the end of this tick, as with any promise.
    if (!tracked.isHandled && !trySchedule(0, report, { keepAlive: true })) report();
  });
  tracked.isHandled = false;
  return tracked;
}
