/**
 * One way to call the operations of a counter, a sequence, a queue, a job, claims or a once, whatever the store.
 *
 * Each feature declares its operations as an interface and implements them as pure steps, which `apply` runs
 * by compare-and-swap. On Redis and Upstash a script runs them instead, if the feature has one. The steps are
 * the scripts' specification, and a property test holds the two equal.
 */
import { apply } from "../store/apply.ts";
import type { Effect, Machine, Stepped } from "../store/machine.ts";
import { type ClockBounds, hasScripts, type Store } from "../store/store.ts";
import { type Script, ScriptCaller } from "./script-caller.ts";

type Arguments<Operation> = Operation extends (...args: infer List) => unknown ? List : never;
type Reply<Operation> = Operation extends (...args: never) => infer Result ? Result : never;

export type Ask<Operations> = <Name extends keyof Operations & string>(
  name: Name,
  ...args: Arguments<Operations[Name]>
) => Promise<Reply<Operations[Name]>>;

export interface Definition<State, Operations>
  extends Omit<Machine<State, unknown, unknown>, "step" | "effect" | "mostlyReads" | "hasScript"> {
  steps: {
    [Name in keyof Operations]: (
      state: State | undefined,
      now: ClockBounds,
      ...args: Arguments<Operations[Name]>
    ) => Stepped<State, Reply<Operations[Name]>>;
  };
  /** Default: "grow". */
  effects?: { [Name in keyof Operations]?: Effect };
  /** The operations that seldom write, for which a guess at the record would be a request too many. */
  mostlyReading?: (keyof Operations)[];
  /** The script that does the same. With one, all arguments and replies must be plain JSON. */
  script?: Script;
}

/** The default term of every lease in this folder. */
export const LEASE_TTL = 30_000;

/** The store's time at which `ms` have surely passed. For 0 it gives 0, which every clock has passed. */
export function after(now: ClockBounds, ms: number): number {
  return ms === 0 ? 0 : Math.ceil(now.latest + ms);
}

/** Gives the way to call the operations on the record at a key. */
export function operate<State, Operations>(
  store: Store,
  definition: Definition<State, Operations>,
  key: string,
): Ask<Operations> {
  const { script } = definition;
  const caller = script && hasScripts(store) ? new ScriptCaller(store, script, key) : undefined;
  const machine = machineOf(definition);
  const ask = (name: keyof Operations & string, ...args: unknown[]): Promise<unknown> =>
    caller ? caller.call({ name, args }) : apply(store, machine, key, { name, args });
  // Between here and the steps, a call is only a name and a list.
  return ask as Ask<Operations>;
}

export function machineOf<State, Operations>({
  name: ownName,
  steps,
  parse,
  print,
  keepUntil,
  script,
  effects,
  mostlyReading = [],
}: Definition<State, Operations>): Machine<State, { name: keyof Operations; args: unknown[] }, unknown> {
  return {
    name: ownName,
    hasScript: !!script,
    step: (state, now, { name, args }) => Reflect.apply(steps[name], undefined, [state, now, ...args]),
    parse,
    print,
    keepUntil,
    effect: ({ name }) => effects?.[name] ?? "grow",
    mostlyReads: ({ name }) => mostlyReading.includes(name),
  };
}
