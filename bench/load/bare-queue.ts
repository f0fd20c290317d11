import { cpuTimeOf } from "./cpu-time.ts";
import type { LoadRow } from "./row.ts";

const PASSES = 6;

/** Lines `size` calls up, and lets each through when the one before it has finished. */
async function passThrough(size: number): Promise<void> {
  const turns: (() => void)[] = [];
  const call = async (at: number): Promise<void> => {
    await new Promise<void>((resolve) => turns.push(resolve));
    turns[at + 1]?.();
  };
  const calls = Array.from({ length: size }, (_, at) => call(at));
  turns[0]?.();
  await Promise.all(calls);
}

/** Work that is linear by construction, which shows how much of a row's growth is the runtime's. */
export const bareQueue: LoadRow = {
  label: "the floor: n async calls in a bare queue, six times, with no oncely",
  usualSize: 500,
  unit: "ms of CPU",
  measure: (size) =>
    cpuTimeOf(async () => {
      for (let pass = 0; pass < PASSES; pass++) await passThrough(size);
    }),
};
