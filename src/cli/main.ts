/** The `oncely` command. It uses only the public API. */
import process from "node:process";
import { setTimeout as sleep } from "node:timers/promises";
import { memoryStore } from "../../mod.ts";
import { readArguments } from "./arguments.ts";
import { hasLimit } from "./commands/limit.ts";
import { locks, release } from "./commands/locks.ts";
import { interrupt, running } from "./commands/runs.ts";
import { show } from "./commands/show.ts";
import { Exit, type ExitCode, UsageError } from "./exit.ts";
import { describeFailure, exitCodeOf } from "./failure.ts";
import { HELP } from "./help.ts";
import { note, print } from "./output/print.ts";
import { type Connection, ignore } from "./stores/connection.ts";
import { open } from "./stores/open.ts";
import { findUrl, nameOf, readTarget, type Target } from "./target.ts";

const COMMANDS = { locks, running, show, release, interrupt };
const MAX_CLOSE_MS = 1000;

let target: Target | undefined;
let connection: Connection | undefined;

async function run(): Promise<ExitCode> {
  const { url, command, operands, options } = readArguments(process.argv.slice(2));
  if (command === "help") return print(HELP).then(() => Exit.done);
  if (hasLimit(options) && !(command === "show" && operands[0] === "throttle"))
    throw new UsageError("The options of a limit are for show throttle");
  const work = COMMANDS[command](operands, options);
  const writes = command === "release" || command === "interrupt";

  const source = findUrl(url, process.env);
  const { variable, others } = source;
  if (writes && others.length > 0) {
    throw new UsageError(
      `${[variable, ...others].join(" and ")} are set, and ${command} will not guess. Pass the URL, as in oncely "$${variable}" ${command}, or set ONCELY_URL`,
    );
  }
  target = readTarget(source);
  if (variable) await note(`Using ${nameOf(target)}, from ${[variable, ...others].join(" and not ")}`);

  connection = await open(target, options, writes);
  if ("store" in connection) return work({ store: connection.store, options });
  await note(connection.absence);
  // An empty store gives each command's answer for finding nothing.
  return work({ store: memoryStore(), options });
}

async function fail(error: unknown): Promise<ExitCode> {
  await note(describeFailure(error, target));
  return exitCodeOf(error);
}

/** A client's socket or timer must not keep the process alive. */
async function exit(code: ExitCode): Promise<never> {
  const close = async (): Promise<unknown> => connection?.close();
  await Promise.race([close().catch(ignore), sleep(MAX_CLOSE_MS)]);
  process.exit(code);
}

// Each write hears of its own error.
process.stdout.on("error", ignore);
process.stderr.on("error", ignore);
// The runtime and the console would print an error's every field.
process.on("uncaughtException", (error) => fail(error).then(exit));
process.on("unhandledRejection", (error) => fail(error).then(exit));
console.error = console.warn = (...parts: unknown[]): void =>
  void note(parts.map((part) => describeFailure(part, target)).join(" "));

await exit(await run().catch(fail));
