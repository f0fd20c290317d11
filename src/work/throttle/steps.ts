import type { Machine } from "../../store/machine.ts";

/** The state is the time of the next turn, and the input the time between two turns. */
export const turns: Machine<number, number, { ran: true } | { ran: false; retryIn: number }> = {
  name: "throttle 1",
  step(nextTurn, { earliest, latest }, interval) {
    if (nextTurn === undefined || nextTurn <= earliest)
      return { state: latest + interval, result: { ran: true } };
    return { state: nextTurn, result: { ran: false, retryIn: Math.ceil(nextTurn - earliest) } };
  },
  keepUntil: (nextTurn) => nextTurn,
  parse: (nextTurn: number) => (Number.isFinite(nextTurn) ? nextTurn : undefined),
};
