import { trySchedule } from "../core/timers.ts";

/** `await` calls `then` only on a promise that is not a plain one. */
class Watched<T> extends Promise<T> {
  isHeard = false;

  // biome-ignore lint/suspicious/noThenProperty: it is a promise
  override then<Value = T, Recovered = never>(
    onValue?: ((value: T) => Value | PromiseLike<Value>) | null,
    onError?: ((error: unknown) => Recovered | PromiseLike<Recovered>) | null,
  ): Promise<Value | Recovered> {
    this.isHeard = true;
    return super.then(onValue, onError);
  }
}

/** Settles as `promise` does, for a caller who need not wait for it. If nobody does, a failure goes to `onUnheard`. */
export function unlessHeard<T>(promise: Promise<T>, onUnheard: (error: unknown) => void): Promise<T> {
  const watched = new Watched<T>((resolve) => resolve(promise));
  watched.catch((error) => {
    const tell = (): unknown => watched.isHeard || onUnheard(error);
    // The caller has until the end of this tick, as with any promise.
    if (!watched.isHeard && !trySchedule(0, tell, { keepAlive: true })) tell();
  });
  watched.isHeard = false;
  return watched;
}
