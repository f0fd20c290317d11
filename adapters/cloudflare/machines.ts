import { gate } from "../../src/lock/gate/machine.ts";
import type { Machine } from "../../src/store/machine.ts";
import { claimSteps } from "../../src/work/claims/steps.ts";
import { counterSteps } from "../../src/work/counter/steps.ts";
import { jobSteps } from "../../src/work/job/steps.ts";
import { onceSteps } from "../../src/work/once/steps.ts";
import { machineOf } from "../../src/work/operations.ts";
import { queueSteps } from "../../src/work/queue/steps.ts";
import { sequenceSteps } from "../../src/work/sequence/steps.ts";
import { bucketSteps } from "../../src/work/throttle/steps.ts";

export type AnyMachine = Machine<unknown, unknown, unknown>;

/** The machines that run inside an object. A Worker runs any other itself, by compare-and-swap. */
export function hostedMachines(): AnyMachine[] {
  return [
    gate,
    bucketSteps,
    machineOf(claimSteps),
    machineOf(counterSteps),
    machineOf(jobSteps),
    machineOf(onceSteps),
    machineOf(queueSteps),
    machineOf(sequenceSteps),
  ];
}
