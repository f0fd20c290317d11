// npm run check-package [-- check ...]
// Packs oncely, and runs the checks in package/ on the result: all of them, or those that are named.
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { availableParallelism, tmpdir } from "node:os";
import { join } from "node:path";
import {
  bunProject,
  clientProjects,
  commandProject,
  denoProject,
  jestProject,
  requireProject,
  typescriptProject,
} from "./package/projects.ts";
import { checkSources, checkTarball, demoFromGit, demoFromTarball } from "./package/published.ts";
import { type Check, root, runChecks, step } from "./package/steps.ts";

/** The slowest come first, so that the run does not end with one of them alone. */
const CHECKS: Record<string, Check> = {
  git: demoFromGit,
  jest: jestProject,
  clients: clientProjects,
  tarball: demoFromTarball,
  typescript: typescriptProject,
  bun: bunProject,
  sources: checkSources,
  lint: checkTarball,
  require: requireProject,
  command: commandProject,
  deno: denoProject,
};

const names = process.argv.length > 2 ? process.argv.slice(2) : Object.keys(CHECKS);
const checks = names.map((name): Check => {
  const check = CHECKS[name];
  if (!check) throw new Error(`No check is named "${name}". There are: ${Object.keys(CHECKS).join(", ")}`);
  return check;
});

const scratch = mkdtempSync(join(tmpdir(), "oncely-package-"));
try {
  // Alone, as it writes dist into the folder that Deno reads.
  await step("npm pack", root, ["npm", "pack", "--pack-destination", scratch]);
  const tarball = join(scratch, readdirSync(scratch)[0] as string);
  // More than there are processors, as the checks also wait for the registry and for timers.
  const failures = await runChecks(checks, { tarball, scratch }, availableParallelism() + 2);
  for (const failure of failures) console.error(failure);
  if (failures.length > 0) process.exitCode = 1;
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
