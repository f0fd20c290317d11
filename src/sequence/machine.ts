/** A sequence's record. src/sequence/lua.ts is the same for Redis. */
import type { Definition } from "../work/operations.ts";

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

interface Numbers {
  last: number;
  /** Numbers up to this one are known to be used elsewhere, so they cannot be given back. */
  floor: number;
}

function startingAt(base: number | false): Numbers | undefined {
  return base === false ? undefined : { last: base, floor: base };
}

export const sequenceSteps: Definition<Numbers, SequenceOperations> = {
  name: "sequence 1",
  steps: {
    reserve(state, _, count, base) {
      const before = state ?? startingAt(base);
      if (!before) return { state, result: "missing" };
      const last = before.last + count;
      if (!Number.isSafeInteger(last)) return { state, result: "unsafe" };
      return { state: { last, floor: before.floor }, result: last };
    },
    raiseTo(state, _, least, base) {
      const before = state ?? startingAt(base);
      if (!before) return { state, result: "missing" };
      const last = Math.max(before.last, least);
      return { state: { last, floor: Math.max(before.floor, least) }, result: last };
    },
    current: (state) => ({ state, result: state?.last ?? "missing" }),
    rewind(state, _, number) {
      if (state?.last !== number || number <= state.floor) return { state, result: false };
      return { state: { ...state, last: number - 1 }, result: true };
    },
  },
  effects: { rewind: "free" },
  keepUntil: () => Infinity,
  parse([last, floor]: [last: number, floor: number]) {
    const isSound = [last, floor].every(Number.isSafeInteger) && floor >= 0 && last >= floor;
    return isSound ? { last, floor } : undefined;
  },
  print: ({ last, floor }) => [last, floor],
};
