import { type TimerOptions, trySchedule } from "./timers.ts";

/** For a promise whose failure is handled, or reported, somewhere else. */
export function ignore(): void {}

/** Calls a clean-up whose failure leaves nothing to mend, such as ending a subscription on a closed connection. */
export function quietly(cleanUp: () => unknown): void {
  new Promise((resolve) => resolve(cleanUp())).catch(ignore);
}

/** Whether `await` would wait for this value. */
export function isThenable(value: unknown): value is PromiseLike<unknown> {
  return typeof (value as PromiseLike<unknown> | undefined)?.then === "function";
}

/** Settles as `promise` does, or rejects with `late()` after `ms`. The work behind it goes on. */
export function within<T>(
  promise: PromiseLike<T>,
  ms: number,
  late: () => unknown,
  options: TimerOptions = { keepAlive: true },
): Promise<T> {
  return new Promise((resolve, reject) => {
    const cancel = trySchedule(ms, () => reject(late()), options);
    promise.then(resolve, reject).then(cancel);
  });
}
