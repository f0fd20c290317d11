import { fileURLToPath } from "node:url";

// An older Deno would look for a newer one online. Every child process inherits this.
process.env.DENO_NO_UPDATE_CHECK = "1";

const installed = (name: string): string =>
  fileURLToPath(new URL(`../test/runtimes/node_modules/.bin/${name}`, import.meta.url));

/** The programs that test/runtimes/package.json installs. */
export const programs: Record<"bun" | "deno" | "node24" | "workerd" | "publint" | "attw", string> = {
  bun: installed("bun"),
  deno: installed("deno"),
  node24: installed("node"),
  workerd: installed("workerd"),
  publint: installed("publint"),
  attw: installed("attw"),
};

/** A program and the arguments that make it run a script. */
export type Command = [program: string, ...args: string[]];

const olderBuild = (name: string, program: string): string =>
  fileURLToPath(
    new URL(`../test/runtimes/older/node_modules/${name}-linux-${process.arch}/${program}`, import.meta.url),
  );

/** How to run a script on each runtime. A name with a version is one from test/runtimes/older. */
export const commands = {
  node: [process.execPath],
  node24: [programs.node24],
  bun: [programs.bun],
  deno: [programs.deno, "run", "-A"],
  "node 20.0": [olderBuild("node-20.0", "bin/node")],
  "deno 2.1": [olderBuild("deno-2.1", "deno"), "run", "-A"],
  "bun 1.2": [olderBuild("bun-1.2", "bin/bun")],
  // The last Bun whose own Redis client is refused, and the first whose client is accepted.
  "bun 1.3": [olderBuild("bun-1.3", "bin/bun")],
  "bun 1.4": [olderBuild("bun-1.4", "bin/bun")],
} satisfies Record<string, Command>;

export type Runtime = keyof typeof commands;

/** The older runtimes are installed as Linux binaries, so elsewhere there are none. */
export const olderRuntimes: Runtime[] =
  process.platform === "linux" ? ["node 20.0", "deno 2.1", "bun 1.2", "bun 1.3", "bun 1.4"] : [];
