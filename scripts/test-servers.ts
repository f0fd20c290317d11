// npm run test:servers [-- valkey | redis]
// Runs the conformance and lock suites on newer servers than Debian's, which micromamba installs from conda-forge.
import { spawn, spawnSync } from "node:child_process";
import { once } from "node:events";
import { existsSync } from "node:fs";
import { delimiter, join, resolve } from "node:path";
import { createInterface } from "node:readline";

/** Each package has a program named redis-server, which is what the tests start. */
const PACKAGES: Record<string, string> = { valkey: "valkey-server=9", redis: "redis-server=8" };

const SUITES = [
  "test/testing/conformance",
  "test/lock",
  "test/adapters/clients",
  "test/adapters/redis/full",
  "test/adapters/redis/refusals",
];

function giveUp(message: string): never {
  console.error(message);
  console.log("\n0 passed, 1 failed");
  process.exit(1);
}

/** Gives the folder of the server's programs. It is installed once. */
function install(name: string, spec: string): string {
  const prefix = resolve("node_modules", ".cache", "oncely", "servers", spec.replace("=", "-"));
  const programs = join(prefix, "bin");
  if (existsSync(join(programs, "redis-server"))) return programs;

  console.log(`Installing ${spec} from conda-forge`);
  const args = [
    "create",
    "--yes",
    "--quiet",
    "--prefix",
    prefix,
    "--override-channels",
    "-c",
    "conda-forge",
    spec,
  ];
  const { error, status } = spawnSync("micromamba", args, { stdio: "inherit" });
  if (error) {
    giveUp(
      `Cannot install ${name}: this needs micromamba on the PATH. Install it, as with "brew install micromamba" or from mamba.readthedocs.io. "npm test" does not need it.`,
    );
  }
  if (status !== 0) giveUp(`Cannot install ${name}: micromamba failed to get ${spec} from conda-forge.`);
  return programs;
}

/** Runs the suites on Node with these programs first on the PATH, and gives their counts. */
async function test(programs: string): Promise<{ passed: number; failed: number }> {
  const env = {
    ...process.env,
    PATH: programs + delimiter + process.env.PATH,
    ONCELY_TEST_BACKENDS: "redis,upstash",
  };
  const version = spawnSync(join(programs, "redis-server"), ["--version"], { encoding: "utf8" }).stdout;
  console.log(`\n##### ${version}`);
  const child = spawn(process.execPath, ["--import=tsx", "scripts/test.ts", "node", ...SUITES], {
    env,
    stdio: ["inherit", "pipe", "inherit"],
  });
  const closed = once(child, "close");
  // A run that ends without its count has failed.
  let counts = { passed: 0, failed: 1 };
  for await (const line of createInterface({ input: child.stdout })) {
    const [, passed, failed] = /^(\d+) passed, (\d+) failed$/.exec(line) ?? [];
    if (passed) counts = { passed: Number(passed), failed: Number(failed) };
    else console.log(line);
  }
  await closed;
  return counts;
}

const asked = process.argv.slice(2);
if (asked.some((name) => !(name in PACKAGES)))
  giveUp(`The servers are ${Object.keys(PACKAGES).join(" and ")}.`);
const installed = Object.entries(PACKAGES)
  .filter(([name]) => asked.length === 0 || asked.includes(name))
  .map(([name, spec]) => install(name, spec));

let [passed, failed] = [0, 0];
for (const programs of installed) {
  const counts = await test(programs);
  passed += counts.passed;
  failed += counts.failed;
}
console.log(`\n${passed} passed, ${failed} failed`);
process.exit(failed === 0 && passed > 0 ? 0 : 1);
