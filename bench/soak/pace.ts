import { setTimeout as sleep } from "node:timers/promises";

/** Starts `count` calls at `rate` a second, whether or not the earlier ones have ended, and waits for them all. */
export async function atRate(
  rate: number,
  count: number,
  call: (at: number) => Promise<unknown>,
): Promise<void> {
  const start = performance.now();
  const calls: Promise<unknown>[] = [];
  while (calls.length < count) {
    const due = Math.min(count, ((performance.now() - start) * rate) / 1000);
    while (calls.length < due) calls.push(call(calls.length));
    await sleep(2);
  }
  await Promise.all(calls);
}
