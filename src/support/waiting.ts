import { schedule, trySchedule } from "./clock.ts";

/** For a promise whose failure is handled, or reported, somewhere else. */
export function ignore(): void {}

/** Whether `await` would wait for this value. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

/** Settles as `promise` does, or rejects with the signal's reason. The work behind it goes on. */
export function abortable<T>(promise: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  if (!signal) return promise;
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal.reason);
    if (signal.aborted) abort();
    else signal.addEventListener("abort", abort, { once: true });
    promise.then(resolve, reject).then(() => signal.removeEventListener("abort", abort));
  });
}

/** Settles as `promise` does, or rejects with `late()` after `ms`. The work behind it goes on. */
export function within<T>(promise: PromiseLike<T>, ms: number, late: () => unknown): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = trySchedule(ms, () => reject(late()), { keepAlive: true });
    promise.then(resolve, reject).then(cancel);
  });
}

/** Waits for `ms`, keeping the process alive, or rejects with the signal's reason. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  let cancel = ignore;
  const elapsed = new Promise<void>((resolve) => {
    cancel = schedule(ms, resolve, { keepAlive: true });
  });
  return abortable(elapsed, signal).finally(cancel);
}
