/** Runs `work`, or shares the run of an earlier call in this tick that gave the same key. */
export type Share<T> = (key: string, work: () => Promise<T>) => Promise<T>;

/**
 * Lets the calls of one tick share a request. Nobody joins a request that has been sent: its answer could
 * be older than a write that the latecomer has seen resolve.
 */
export function sameTick<T>(): Share<T> {
  const unsent = new Map<string, Promise<T>>();
  return (key, work) => {
    let run = unsent.get(key);
    if (!run) {
      run = Promise.resolve().then(() => {
        unsent.delete(key);
        return work();
      });
      unsent.set(key, run);
    }
    return run;
  };
}
