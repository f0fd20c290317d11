import type { Outcome } from "../core/batcher.ts";
import type { Lua } from "./lua.ts";
import type { Writer } from "./receipts.ts";
import type { ClockBounds } from "./store.ts";

/** The steps of several calls on one key. */
export interface Batch<State, Input, Result> {
  machine: Machine<State, Input, Result>;
  key: string;
  inputs: Input[];
  writer: Writer;
}

/** What one step comes to. `state` is the very one that it was given if nothing is to be written. */
export interface Stepped<State, Result> {
  /** Nothing means that the record is not needed. */
  state: State | undefined;
  result: Result;
}

export type StoredReceipt = [writer: string, serial: number, deadline: number];

/** How a state is kept in a record, as JSON. Stored data depends on it never changing. */
export interface StateFormat<State> {
  /** The format that its records are written in. Those of earlier ones are read too. Default: 1. */
  format?: number;
  /** It may claim any type for `stored`, and gives nothing or throws if the claim is false. */
  parse(stored: unknown, format: number, receipts: StoredReceipt[]): State | undefined;
  /** Default: the state is stored as it is. */
  print?(state: State): unknown;
}

/**
 * Whether a step renews a lease, ends or removes something, or does anything else. The first two go first under load.
 * A full store lets them through, though the state may grow by them, as it does any step that leaves it no larger.
 */
export type Effect = "keep" | "free" | "grow";

/** The rules of one kind of record, as pure functions. `run` steps them on any store. */
export interface Machine<State, Input, Result> extends StateFormat<State> {
  /**
   * A machine with a name takes and gives only plain data, so a store may run it, or try it on a guess. That store
   * may be of another release: when the inputs or the results change, so must the name, as from "job 1" to "job 2". A
   * Durable Object runs only those that its adapter's machines.ts lists.
   */
  name?: string;
  /** The same rules, for a store that runs scripts. Default: such a store swaps, as any other. */
  lua?: Lua<Input, Result>;
  /** Whether its records must last, so that it refuses a store that evicts them or has lost them. */
  isDurable?: boolean;
  /** It changes none of its arguments. Throwing rejects this call alone. */
  step(state: State | undefined, now: ClockBounds, input: Input): Stepped<State, Result>;
  /**
   * Until when, by the store's clock, the state must be kept. It stays for a while after that, so `step`
   * must not rely on it being gone.
   */
  keepUntil(state: State): number;
  /** Default: "grow". */
  effect?(input: Input): Effect;
  /** Whether two inputs on a key can be in one request. One that cannot may be overtaken. Default: all can. */
  canShare?(one: Input, other: Input): boolean;
  /** Whether an input so seldom writes that the record had better be read than guessed. */
  mostlyReads?(input: Input): boolean;
  /** Whether the caller of an input tries again by a deadline of its own, and so wants to hear of a fault at once. */
  failsFast?(input: Input): boolean;
  /**
   * What a caller gets in place of `result`, if its step cannot be written while a user's transaction has the record
   * locked. With nothing, the step is tried again as after any transient fault.
   */
  whenLocked?(input: Input, result: Result): Result | undefined;
  /** Whether an input does no harm if it is stepped twice, or after its caller has been told that it failed. */
  isHarmless?(input: Input): boolean;
}

export function effectOf<Input>(machine: Machine<unknown, Input, unknown>, input: Input): Effect {
  return machine.effect?.(input) ?? "grow";
}

export function allFailFast<Input>(
  { failsFast }: Machine<unknown, Input, unknown>,
  inputs: Input[],
): boolean {
  return !!failsFast && inputs.every(failsFast);
}

/** Steps a machine through the inputs of several calls. A step that throws fails its own call alone. */
export function stepAll<State, Input, Result>(
  machine: Machine<State, Input, Result>,
  before: State | undefined,
  now: ClockBounds,
  inputs: Input[],
): Stepped<State, Outcome<Result>[]> {
  let state = before;
  const outcomes = inputs.map((input) => {
    try {
      const stepped = machine.step(state, now, input);
      state = stepped.state;
      return { result: stepped.result };
    } catch (error) {
      return { error };
    }
  });
  return { state, result: outcomes };
}

/** The outcomes of some inputs if nothing can be written. Nothing if one of them has to wait for that. */
export function stepLocked<State, Input, Result>(
  machine: Machine<State, Input, Result>,
  before: State | undefined,
  now: ClockBounds,
  inputs: Input[],
): Outcome<Result>[] | undefined {
  const results = inputs.map((input) => {
    const { state, result } = machine.step(before, now, input);
    return state === before ? result : machine.whenLocked?.(input, result);
  });
  return results.includes(undefined) ? undefined : results.map((result) => ({ result: result as Result }));
}

/** Parses a state that is a list. It gives nothing if `parse` does for any item. */
export function parseEach<Stored, Item>(
  list: Stored[],
  parse: (stored: Stored) => Item | undefined,
): Item[] | undefined {
  const items: Item[] = [];
  if (!Array.isArray(list)) return undefined;
  for (const stored of list) {
    const item = parse(stored);
    if (item === undefined) return undefined;
    items.push(item);
  }
  return items;
}
