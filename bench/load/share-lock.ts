import { crowds, passThrough } from "../../test/lock/share/fixtures/crowds.ts";
import { cpuTimeOf } from "./cpu-time.ts";
import type { LoadRow } from "./row.ts";

export const shareLockWaiters: LoadRow = {
  label: "n waiters on the share lock, in each of six mixes",
  usualSize: 500,
  unit: "ms of CPU",
  measure: (size) =>
    cpuTimeOf(async () => {
      for (const crowd of crowds) await passThrough(crowd, size);
    }),
};
