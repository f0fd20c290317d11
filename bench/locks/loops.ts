// The timed loops of every race between locks.
import { setTimeout as sleep } from "node:timers/promises";

/** Takes the lock on `key`, however long that takes, and resolves to a function that releases it. */
export type Take = (key: string) => Promise<() => Promise<unknown>>;

export interface Client {
  take: Take;
  requests(): number;
}

/** Lock-and-release cycles per second, with `width` loops on a key each. */
export async function cycles(
  take: Take,
  width: number,
  ms: number,
): Promise<{ rate: number; count: number }> {
  const started = performance.now();
  let count = 0;
  const loop = async (_: unknown, at: number): Promise<void> => {
    for (; performance.now() - started < ms; count++) await (await take(`free:${at}`))();
  };
  await Promise.all(Array.from({ length: width }, loop));
  return { rate: (count * 1000) / (performance.now() - started), count };
}

export interface Contention {
  /** The longest wait, in milliseconds. */
  worst: number;
  /** For each client. */
  turns: number[];
  total: number;
  /** Turns a second, without those of the clients who were still waiting when the time was up. */
  rate: number;
  /** For each turn. */
  requests: number;
}

/** Each client holds one lock for 2 ms at a time. */
export async function contend(clients: Client[], ms = 3000): Promise<Contention> {
  const sent = (): number => clients.reduce((sum, client) => sum + client.requests(), 0);
  const [before, end] = [sent(), performance.now() + ms];
  let [worst, inside, inTime] = [0, 0, 0];
  const turns = await Promise.all(
    clients.map(async ({ take }) => {
      let count = 0;
      while (performance.now() < end) {
        const asked = performance.now();
        const release = await take("contended");
        worst = Math.max(worst, performance.now() - asked);
        if (++inside > 1) throw new Error("Two holders at once");
        await sleep(2);
        inside--;
        await release();
        count++;
        if (performance.now() < end) inTime++;
      }
      return count;
    }),
  );
  const total = turns.reduce((sum, count) => sum + count);
  return { worst, turns, total, rate: (inTime * 1000) / ms, requests: (sent() - before) / total };
}
