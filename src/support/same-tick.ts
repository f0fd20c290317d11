/** Runs `work`, or shares the run of an earlier call in this tick that gave the same key. */
export type Share<T> = (key: string, work: () => Promise<T>) => Promise<T>;

/**
 * Lets the calls of one tick share a request. Nobody joins a request that has been sent: its answer could
 * be older than a write that the latecomer has seen resolve.
 */
export function sameTick<T>(): Share<T> {
  // A new Map for each tick costs less than deleting from one.
  let tick: { unsent: Map<string, Promise<T>>; ended: Promise<void> } | undefined;
  const end = (): void => {
    tick = undefined;
  };
  return (key, work) => {
    tick ??= { unsent: new Map(), ended: Promise.resolve().then(end) };
    const run = tick.unsent.get(key) ?? tick.ended.then(work);
    tick.unsent.set(key, run);
    return run;
  };
}
