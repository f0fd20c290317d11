// Runs the steps of the package check.
import { execFile } from "node:child_process";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";

export const root: string = fileURLToPath(new URL("../..", import.meta.url));

/** What every check is given. */
export interface Packed {
  tarball: string;
  /** A folder outside the checkout, which is removed at the end. */
  scratch: string;
}

export type Check = (packed: Packed) => Promise<void>;

interface StepOptions {
  env?: Record<string, string>;
  /** What the command must print. */
  prints?: string;
}

/** Prints the command's output only if it fails. */
export async function step(
  title: string,
  cwd: string,
  [program = "", ...args]: string[],
  { env, prints }: StepOptions = {},
): Promise<void> {
  const options = { cwd, env: { ...process.env, ...env }, timeout: 240_000 };
  const { stdout } = await promisify(execFile)(program, args, options).catch((error) => {
    throw new Error(`Failed: ${title}\n${`${error.stdout}${error.stderr}` || error.message}`);
  });
  if (prints !== undefined && stdout.trim() !== prints) {
    throw new Error(`Failed: ${title}\nIt should print "${prints}", and printed "${stdout}"`);
  }
  console.log(`ok: ${title}`);
}

/**
 * Runs the checks in order, `width` at a time, and returns their failures. Each runs to its end, so that none
 * is still writing when the scratch folder goes.
 */
export async function runChecks(checks: Check[], packed: Packed, width: number): Promise<unknown[]> {
  const waiting = [...checks];
  const failures: unknown[] = [];
  const work = async (): Promise<void> => {
    for (let check = waiting.shift(); check; check = waiting.shift()) {
      await check(packed).catch((error) => failures.push(error));
    }
  };
  await Promise.all(Array.from({ length: width }, work));
  return failures;
}
