// Real child processes that run a TypeScript file, print one JSON value a line, and read lines from stdin.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdirSync } from "node:fs";
import { basename, dirname, join } from "node:path";
import { createInterface } from "node:readline";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { commands, type Runtime } from "../../scripts/runtimes.ts";
import { until } from "./events.ts";

export interface Child {
  /** What it has printed so far. */
  // biome-ignore lint/suspicious/noExplicitAny: each script has its own messages
  messages: any[];
  /** Waits for a message that passes `test`, and fails if the process ends without one. */
  // biome-ignore lint/suspicious/noExplicitAny: each script has its own messages
  waitFor(test: (message: any) => unknown): Promise<any>;
  send(message: unknown): void;
  signal(name: "SIGKILL" | "SIGSTOP" | "SIGCONT"): void;
  /** Resolves when it has ended by itself or by SIGKILL; rejects with its stderr if it failed. */
  ended: Promise<void>;
}

const LONGEST_LIFE = 300_000;
const bundles = new Map<string, string>();

/** Bundled once, a script starts fast on every runtime. Packages stay outside and resolve from its own project. */
function bundle(file: string): string {
  let project = dirname(file);
  while (!existsSync(join(project, "package.json"))) project = dirname(project);
  const folder = join(project, "node_modules", ".cache", "oncely");
  const outfile = bundles.get(file) ?? join(folder, `${basename(file, ".ts")}-${crypto.randomUUID()}.mjs`);
  if (!bundles.has(file)) {
    mkdirSync(folder, { recursive: true });
    buildSync({
      entryPoints: [file],
      outfile,
      bundle: true,
      format: "esm",
      platform: "node",
      target: "es2022",
      packages: "external",
    });
    bundles.set(file, outfile);
  }
  return outfile;
}

/** The oldest runtime that has a client for `url`. */
export function runtimeFor(url: string): Runtime {
  if (url.startsWith("bun")) return "bun";
  return url.startsWith("sqlite") ? "node24" : "node";
}

/** Starts `script` with `input`, which it gets from `input()` in child.ts. */
export function startChild(
  script: URL,
  input: unknown,
  runtime: Runtime = "node",
  flags: string[] = [],
): Child {
  return startProgram(bundle(fileURLToPath(script)), input, runtime, flags);
}

/** As `startChild`, for a file that the runtime can run as it is. */
export function startProgram(file: string, input: unknown, runtime: Runtime, flags: string[]): Child {
  const [command, ...args] = commands[runtime];
  const child = spawn(command, [...args, ...flags, file, JSON.stringify(input)]);
  let stderr = "";
  let hasEnded = false;
  const overdue = setTimeout(() => {
    stderr += "It ran for too long";
    child.kill("SIGKILL");
  }, LONGEST_LIFE);
  const kill = (): boolean => child.kill("SIGKILL");
  process.setMaxListeners(0).on("exit", kill);

  const messages: unknown[] = [];
  createInterface({ input: child.stdout }).on(
    "line",
    (line) => line.endsWith("\t") && messages.push(JSON.parse(line)),
  );
  child.stderr.on("data", (bytes) => {
    stderr += bytes;
  });
  child.stdin.on("error", () => {});
  const ended = once(child, "close").then(([code, signal]) => {
    hasEnded = true;
    clearTimeout(overdue);
    process.off("exit", kill);
    if (code !== 0 && (signal !== "SIGKILL" || stderr.endsWith("too long"))) {
      throw new Error(`${basename(file)} ended with ${code ?? signal}: ${stderr}`);
    }
  });
  ended.catch(() => {});

  return {
    messages,
    ended,
    send: (message) => void child.stdin.write(`${JSON.stringify(message)}\n`),
    signal: (name) => void child.kill(name),
    async waitFor(test) {
      await until(() => hasEnded || messages.some(test), 120_000);
      if (!messages.some(test)) throw new Error(`The process ended without the message ${test}: ${stderr}`);
      return messages.find(test);
    },
  };
}
