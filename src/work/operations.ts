/**
 * The easy way to build a feature, on any store: name the operations on its record, and `operate` runs each exactly
 * once. sequence/ is the shortest to copy.
 *
 * A feature declares its operations as an interface and implements them as pure steps, in its machine.ts. For one round
 * trip on a store that runs scripts, its lua.ts does the same: see lua.ts here. The steps are the script's specification,
 * and a property test holds the two equal.
 */

import type { Lua } from "../store/lua.ts";
import type { Effect, Machine, Stepped } from "../store/machine.ts";
import { run } from "../store/run.ts";
import type { Session } from "../store/session.ts";
import type { ClockBounds } from "../store/store.ts";

type Arguments<Operation> = Operation extends (...args: infer List) => unknown ? List : never;
type Reply<Operation> = Operation extends (...args: never) => infer Result ? Result : never;

export type Ask<Operations> = <Name extends keyof Operations & string>(
  name: Name,
  ...args: Arguments<Operations[Name]>
) => Promise<Reply<Operations[Name]>>;

/** Between a feature and its steps, a call is only a name and a list. */
export interface OperationCall {
  name: string;
  args: unknown[];
}

export interface Definition<State, Operations>
  extends Pick<Machine<State, unknown, unknown>, "name" | "parse" | "print" | "keepUntil"> {
  steps: {
    [Name in keyof Operations]: (
      state: State | undefined,
      now: ClockBounds,
      ...args: Arguments<Operations[Name]>
    ) => Stepped<State, Reply<Operations[Name]>>;
  };
  /** Default: "grow". A script has its own `grows`, for a full server alone. */
  effects?: { [Name in keyof Operations]?: Effect };
  /** See `Machine`. Default: an operation waits for the record. */
  whenLocked?: { [Name in keyof Operations]?: (result: Reply<Operations[Name]>) => Reply<Operations[Name]> };
  /** The operations that seldom write, for which a guess at the record would be a request too many. */
  mostlyReading?: (keyof Operations)[];
}

/** The default term of every lease that a record of these features holds. */
export const LEASE_TTL_MS = 30_000;

/** The store's time at which `ms` have surely passed. For 0 it gives 0, which every clock has passed. */
export function after(now: ClockBounds, ms: number): number {
  return ms === 0 ? 0 : Math.ceil(now.latest + ms);
}

/**
 * Gives the way to call the operations on the record at a key. It is cheap, so a feature with many keys calls it for
 * each. The record is durable, so take the session from `durableSessionOf`.
 */
export function operate<State, Operations>(
  session: Session,
  definition: Definition<State, Operations>,
  key: string,
  lua?: Lua<OperationCall, unknown>,
): Ask<Operations> {
  const machine = machineOf(definition, lua);
  const ask = (name: string, ...args: unknown[]): Promise<unknown> =>
    run(session, machine, key, { name, args });
  return ask as Ask<Operations>;
}

export function machineOf<State, Operations>(
  {
    name: ownName,
    steps,
    parse,
    print,
    keepUntil,
    effects,
    whenLocked,
    mostlyReading = [],
  }: Definition<State, Operations>,
  lua?: Lua<OperationCall, unknown>,
): Machine<State, OperationCall, unknown> {
  const nameOf = ({ name }: OperationCall): keyof Operations => name as keyof Operations;
  return {
    name: ownName,
    lua,
    isDurable: true,
    step: (state, now, call) => Reflect.apply(steps[nameOf(call)], undefined, [state, now, ...call.args]),
    parse,
    print,
    keepUntil,
    effect: (call) => effects?.[nameOf(call)] ?? "grow",
    whenLocked:
      whenLocked &&
      ((call, result) => whenLocked[nameOf(call)]?.(result as Reply<Operations[keyof Operations]>)),
    mostlyReads: (call) => mostlyReading.includes(nameOf(call)),
  };
}
