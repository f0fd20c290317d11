/** What every command is given. */
import type { Store } from "../../../mod.ts";
import type { Options } from "../arguments.ts";
import { Exit, type ExitCode, UsageError } from "../exit.ts";
import { note } from "../output/print.ts";

export interface Context {
  store: Store;
  options: Options;
}

/** A command whose operands have been checked. */
export type Work = (context: Context) => Promise<ExitCode>;

export function expectOperands(operands: string[], count: number, form: string): void {
  if (operands.length === count) return;
  const advice = operands.length > count && count > 0 ? ". Put a key that has spaces in quotes" : "";
  throw new UsageError(`The form is: oncely [url] ${form}${advice}`);
}

/** A wrong prefix looks the same as an empty store, so this names it. */
export async function noteNothing({ options }: Context, what: string): Promise<ExitCode> {
  await note(
    `${what} under the prefix "${options.prefix ?? "oncely:"}". If your store has another, pass --prefix`,
  );
  return Exit.nothing;
}

/** By the clock of the server that has this key. */
export async function timeAt(store: Store, key: string): Promise<number> {
  return Math.floor((await store.now(key)).latest);
}
