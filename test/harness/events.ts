export const sleep = (ms: number): Promise<void> => new Promise((resolve) => setTimeout(resolve, ms));

/** A promise, with its `resolve` and `reject` in hand. */
export function deferred<T = void>(): {
  promise: Promise<T>;
  resolve(value: T): void;
  reject(error: unknown): void;
} {
  let settle = { resolve(_: T): void {}, reject(_: unknown): void {} };
  const promise = new Promise<T>((resolve, reject) => {
    settle = { resolve, reject };
  });
  return { promise, ...settle };
}

/** Polls until `look` gives something truthy, and returns that. */
export async function until<T>(look: () => T | Promise<T>, timeout = 30_000): Promise<NonNullable<T>> {
  const deadline = Date.now() + timeout;
  for (let pause = 2; ; pause = Math.min(pause * 2, 50)) {
    const found = await look();
    if (found) return found;
    if (Date.now() > deadline) throw new Error(`Still not so after ${timeout} ms: ${look}`);
    await sleep(pause);
  }
}
