// One process of a stampede: at each round's start, 50 callers ask every library for one cold key.
import { setTimeout as sleep } from "node:timers/promises";
import { input, ready, say } from "../../test/fixtures/child.ts";
import { closeClients, contenders } from "./contenders.ts";
import { VALUE } from "./hit-loop.ts";

export interface Turn {
  name: string;
  key: string;
  at: number;
}

const { url, callers, loadTime } = input();
// The monotonic clock, which the processes of one machine share.
const clock = (): number => Number(process.hrtime.bigint()) / 1e6;
const fetches = new Map(Object.entries(contenders).map(([name, open]) => [name, open(url).fetch]));
for (const fetch of fetches.values()) await fetch(`warm:${process.pid}`, async () => VALUE);

const results = [];
for (const { name, key, at } of (await ready()) as Turn[]) {
  await sleep(at - clock());
  const loadsEnded: number[] = [];
  const load = async (): Promise<unknown> => {
    await sleep(loadTime);
    loadsEnded.push(clock());
    return VALUE;
  };
  await Promise.all(Array.from({ length: callers }, () => fetches.get(name)?.(key, load)));
  results.push({ loadsEnded, served: clock() });
}
say({ results });
await closeClients();
