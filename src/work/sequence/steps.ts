/** A sequence's record. adapters/redis/lua/sequence.ts is the same for Redis. */
import type { Definition } from "../operations.ts";

/**
 * `base` stands in for a missing record. Without one the reply is "missing", and the caller asks again once
 * it has a base: the first to arrive sets it for all. A number in reply is the last one used.
 */
export interface SequenceOperations {
  reserve(count: number, base: number | false): number | "missing" | "unsafe";
  raiseTo(least: number, base: number | false): number | "missing";
  current(): number | "missing";
  rewind(number: number): boolean;
}

/** Numbers up to `floor` are known to be used elsewhere, so they cannot be given back. */
type SequenceState = [last: number, floor: number];

export const sequenceSteps: Definition<SequenceState, SequenceOperations> = {
  script: ["sequence"],
  additive: "reserve",
  steps: {
    reserve(state, _, count, base) {
      if (!state && base === false) return [state, "missing"];
      const [last, floor] = state ?? ([base, base] as SequenceState);
      return Number.isSafeInteger(last + count) ? [[last + count, floor], last + count] : [state, "unsafe"];
    },
    raiseTo(state, _, least, base) {
      if (!state && base === false) return [state, "missing"];
      const raised = (state ?? [base, base]).map((number) => Math.max(number as number, least));
      return [raised as SequenceState, raised[0] as number];
    },
    current: (state) => [state, state?.[0] ?? "missing"],
    rewind: (state, _, number) =>
      state?.[0] === number && number > state[1] ? [[number - 1, state[1]], true] : [state, false],
  },
  keepUntil: () => Infinity,
  isState: ([last, floor]) => [last, floor].every(Number.isSafeInteger) && floor >= 0 && last >= floor,
};
