// The child's side of processes.ts.
import { Buffer } from "node:buffer";
import { writeSync } from "node:fs";
import { createInterface } from "node:readline";

// biome-ignore lint/suspicious/noExplicitAny: each script has its own input
export const input = (): any => JSON.parse(process.argv.at(-1) as string);

/** Prints at once, so that a kill right after it cannot lose the message. The tab marks the line as whole. */
export function say(message: unknown): void {
  let bytes = Buffer.from(`${JSON.stringify(message)}\t\n`);
  while (bytes.length > 0) {
    try {
      bytes = bytes.subarray(writeSync(1, bytes));
    } catch (error) {
      if ((error as { code?: string }).code !== "EAGAIN") throw error;
    }
  }
}

/** Says "ready", and resolves to the parent's next message. Call it once. */
export async function ready(): Promise<unknown> {
  const lines = createInterface({ input: process.stdin });
  say("ready");
  const { value } = await lines[Symbol.asyncIterator]().next();
  lines.close();
  process.stdin.destroy();
  return JSON.parse(value);
}
