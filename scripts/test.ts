// npm test [-- run ...] [-- test/file ...], and npm run test:all, which passes --all and so has the slow run too.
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

const isAll = process.argv.includes("--all");
const vitest = ["node_modules/vitest/vitest.mjs", "run"];
const RUNS: Record<string, Run> = {
  node: { command: [...commands.node, ...vitest, "--project=suites*"] },
  bun: { command: [...commands.bun, "--bun", ...vitest, "--project=suites*"] },
  deno: { command: [...commands.deno, ...vitest, "--project=suites*"] },
  workerd: {
    command: [...commands.node, ...vitest, "--config=test/runtimes/vitest.workerd.config.ts"],
    env: { CLOUDFLARE_CF_FETCH_ENABLED: "false", WRANGLER_SEND_METRICS: "false" },
  },
  node24: { command: [...commands.node24, ...vitest, "--project=suites*"] },
  system: { command: [...commands.node, ...vitest, "--project=system"] },
  ...(isAll && { slow: { command: [...commands.node, ...vitest, "--project=slow"] } }),
};

const words = process.argv.slice(2).filter((word) => word !== "--all");
const asked = words.filter((word) => word in RUNS);
const filters = words.filter((word) => !(word in RUNS));
const folder = mkdtempSync(join(tmpdir(), "oncely-"));
const servers = await startAll();
let [passed, failed] = [0, 0];
const failures: string[] = [];
const filesRun: string[] = [];
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

if (isAll && olderRuntimes.length === 0)
  console.log("The older runtimes are tested on Linux only, and are left out here.");

function failUnmatched(word: string): void {
  failed++;
  failures.push(`${word} selects no test. See test/selection.ts for what runs where.`);
}

/** Runs vitest and adds up its report. */
async function run(name: string, { command, env }: Run): Promise<void> {
  const report = join(folder, `${name}.json`);
  const [program = "", ...args] = command;
  const options = ["--reporter=dot", "--reporter=json", `--outputFile.json=${report}`];
  if (filters.length > 0) options.push("--passWithNoTests", ...filters);
  console.log(`\n=== ${name} ===`);
  const child = spawn(program, [...args, ...options], {
    stdio: "inherit",
    env: { ...process.env, ...env, ONCELY_TEST_RUN: name, ONCELY_TEST_URLS: JSON.stringify(servers.urls) },
  });
  const [code] = await once(child, "exit");

  const counts: Report = existsSync(report) ? JSON.parse(readFileSync(report, "utf8")) : {};
  const { numPassedTests = 0, numFailedTests = 0, numTotalTests = 0, testResults = [] } = counts;
  filesRun.push(...testResults.map((result) => result.name));
  passed += numPassedTests;
  // A skipped test is a failure unless a filter asked for it, and so is a file or a run that broke outside any test.
  const missed = filters.length > 0 ? numFailedTests : numTotalTests - numPassedTests;
  const brokenFiles = testResults.filter(({ message }) => message).length;
  failed += Math.max(missed + brokenFiles, code === 0 ? 0 : 1);
  failures.push(...describeFailures(name, counts));
  if (code !== 0 && numFailedTests === 0) failures.push(`${name} failed outside any test: see its output.`);
  if (code === 0 && numPassedTests === 0 && asked.includes(name)) failUnmatched(words.join(" "));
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
for (const path of filters.filter((word) => word.startsWith("test/"))) {
  if (!filesRun.some((file) => file.includes(path.replace(/:\d+$/, "")))) failUnmatched(path);
}
if (passed + failed === 0) failUnmatched(words.join(" "));
// Repeated here, as the end of a long log may be all that is kept of it.
for (const failure of failures.slice(0, 20)) console.log(`FAILED ${failure}`);
console.log(`\n${passed} passed, ${failed} failed`);
process.exit(failed === 0 ? 0 : 1);
