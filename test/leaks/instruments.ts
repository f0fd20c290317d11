// Replacements for globals, for a process of a test's own.

/** The timers that are pending. Node itself lists only those that keep it alive. */
export function countTimers(): Set<unknown> {
  const pending = new Set<unknown>();
  const { setTimeout: set, clearTimeout: clear } = globalThis;
  Object.assign(globalThis, {
    setTimeout(action: (...args: unknown[]) => void, ms: number, ...args: unknown[]) {
      const timer = set(() => pending.delete(timer) && action(...args), ms);
      pending.add(timer);
      return timer;
    },
    clearTimeout: (timer: number) => pending.delete(timer) && clear(timer),
  });
  return pending;
}

/** Returns a function that moves the monotonic clock ahead. Timers do not notice. */
export function skippableClock(): (ms: number) => void {
  const real = performance.now.bind(performance);
  let ahead = 0;
  performance.now = () => real() + ahead;
  return (ms) => {
    ahead += ms;
  };
}
