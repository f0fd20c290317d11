// npm test [-- run ...] [-- test/file ...]
// Starts the servers, runs vitest on each runtime, and ends with the sum of their counts.
import { spawn } from "node:child_process";
import { once } from "node:events";
import { existsSync, mkdtempSync, readFileSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, relative } from "node:path";
import { startAll } from "../test/fixtures/servers.ts";
import { commands, olderRuntimes } from "./runtimes.ts";

interface Run {
  command: string[];
  env?: Record<string, string>;
}

/** What is read of vitest's JSON report. */
interface Report {
  numPassedTests?: number;
  numFailedTests?: number;
  numTotalTests?: number;
  testResults?: {
    name: string;
    message: string;
    assertionResults: { fullName: string; status: string; failureMessages: string[] | null }[];
  }[];
}

/** A line for each test that failed, and for each file that failed outside its tests. */
function describeFailures(run: string, { testResults = [] }: Report): string[] {
  const brief = (message = "") => message.split("\n", 2).join(" ").replace(/\s+/g, " ").slice(0, 300);
  return testResults.flatMap(({ name, message, assertionResults }) => {
    const file = `${run} > ${relative(".", name)}`;
    const lines = assertionResults
      .filter(({ status }) => status === "failed")
      .map(({ fullName, failureMessages }) => `${file} > ${fullName}: ${brief(failureMessages?.[0])}`);
    return message ? [`${file}: ${brief(message)}`, ...lines] : lines;
  });
}

const vitest = ["node_modules/vitest/vitest.mjs", "run"];
const RUNS: Record<string, Run> = {
  node: { command: [...commands.node, ...vitest, "--project=suites*"] },
  bun: { command: [...commands.bun, "--bun", ...vitest, "--project=suites*"] },
  deno: { command: [...commands.deno, ...vitest, "--project=suites*"] },
  workerd: {
    command: [...commands.node, ...vitest, "--config=test/runtimes/vitest.workerd.config.ts"],
    env: { CLOUDFLARE_CF_FETCH_ENABLED: "false", WRANGLER_SEND_METRICS: "false" },
  },
  // Node 20 has no SQLite.
  node24: {
    command: [...commands.node24, ...vitest, "--project=suites*"],
    env: { ONCELY_TEST_BACKENDS: "memory,sqlite" },
  },
  system: { command: [...commands.node, ...vitest, "--project=system"] },
};

const words = process.argv.slice(2);
const asked = words.filter((word) => word in RUNS);
const filters = words.filter((word) => !(word in RUNS));
const folder = mkdtempSync(join(tmpdir(), "oncely-"));
const servers = await startAll();
let [passed, failed] = [0, 0];
const failures: string[] = [];
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

if (olderRuntimes.length === 0)
  console.log("The older runtimes are tested on Linux only, and are left out here.");

/** Runs vitest and adds up its report. */
async function run(name: string, { command, env }: Run): Promise<void> {
  const report = join(folder, `${name}.json`);
  const [program = "", ...args] = command;
  const options = ["--reporter=dot", "--reporter=json", `--outputFile.json=${report}`];
  if (filters.length > 0) options.push("--passWithNoTests", ...filters);
  console.log(`\n=== ${name} ===`);
  const child = spawn(program, [...args, ...options], {
    stdio: "inherit",
    env: { ...process.env, ...env, ONCELY_TEST_URLS: JSON.stringify(servers.urls) },
  });
  const [code] = await once(child, "exit");

  const counts: Report = existsSync(report) ? JSON.parse(readFileSync(report, "utf8")) : {};
  const { numPassedTests = 0, numFailedTests = 0, numTotalTests = 0 } = counts;
  passed += numPassedTests;
  // A skipped test is a failure unless a filter asked for it, and so is a run that broke outside any test.
  const missed = filters.length > 0 ? numFailedTests : numTotalTests - numPassedTests;
  failed += Math.max(missed, code === 0 ? 0 : 1);
  failures.push(...describeFailures(name, counts));
  if (code !== 0 && numFailedTests === 0) failures.push(`${name} failed outside any test: see its output.`);
}

try {
  // One at a time: each keeps two processors busy, and real leases lapse in a process that is starved.
  for (const [name, settings] of Object.entries(RUNS)) {
    if (asked.length === 0 || asked.includes(name)) await run(name, settings);
  }
} finally {
  await servers.stop();
  rmSync(folder, { recursive: true, force: true });
}
// Repeated here, as the end of a long log may be all that is kept of it.
for (const failure of failures.slice(0, 20)) console.log(`FAILED ${failure}`);
console.log(`\n${passed} passed, ${failed} failed`);
process.exit(failed === 0 && passed > 0 ? 0 : 1);
