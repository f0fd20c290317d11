import { claimSteps } from "../../src/claims/machine.ts";
import { counterSteps } from "../../src/counter/machine.ts";
import { jobSteps } from "../../src/job/machine.ts";
import { gate } from "../../src/lock/gate/machine.ts";
import { onceSteps } from "../../src/once/machine.ts";
import { queueSteps } from "../../src/queue/machine.ts";
import { sequenceSteps } from "../../src/sequence/machine.ts";
import type { Machine } from "../../src/store/machine.ts";
import { throttleMachine } from "../../src/throttle/machine.ts";
import { machineOf } from "../../src/work/operations.ts";

export type AnyMachine = Machine<unknown, unknown, unknown>;

/** The machines that run inside an object. A Worker runs any other itself, by compare-and-swap. */
export function hostedMachines(): AnyMachine[] {
  return [
    gate,
    throttleMachine,
    machineOf(claimSteps),
    machineOf(counterSteps),
    machineOf(jobSteps),
    machineOf(onceSteps),
    machineOf(queueSteps),
    machineOf(sequenceSteps),
  ];
}
