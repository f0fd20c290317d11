// Copies each project of test/projects out of the checkout, adds oncely to it, compiles it and runs it.
import assert from "node:assert/strict";
import { cpSync, existsSync, mkdirSync, mkdtempSync, symlinkSync } from "node:fs";
import { delimiter, join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { startNats, startRedis } from "../../test/fixtures/servers.ts";
import { commands, olderRuntimes, programs } from "../runtimes.ts";
import { type Packed, root, step } from "./steps.ts";

const projects = join(root, "test/projects");

/** The compiler that is installed in `folder`. */
const tscIn = (folder: string): string[] => [
  process.execPath,
  join(folder, "node_modules/typescript/bin/tsc"),
];

/** Each program ends by printing "done", so one that stops early with status 0 fails too. */
const runProgram = (title: string, folder: string, command: string[]): Promise<void> =>
  step(title, folder, command, { prints: "done" });

function copy(name: string, { scratch }: Packed): string {
  const folder = mkdtempSync(join(scratch, `${name}-`));
  cpSync(join(projects, name), folder, { recursive: true });
  return folder;
}

function addProgram(folder: string, file = "program.ts"): void {
  cpSync(join(projects, "program.ts"), join(folder, file));
}

/** A copy of the project, with the packages of its lockfile and the tarball. */
async function install(name: string, packed: Packed): Promise<string> {
  const folder = copy(name, packed);
  const quickly = ["--prefer-offline", "--ignore-scripts", "--no-audit", "--no-fund"];
  // Whatever this machine's settings are, a conflict with a peer range must fail the install.
  const strictly = ["--include=dev", "--no-legacy-peer-deps", "--no-force", "--strict-peer-deps"];
  await step(`${name}: install`, folder, ["npm", "install", ...quickly, ...strictly, packed.tarball]);
  return folder;
}

/** A bundle of `contents`, and the files that were read for it. */
async function bundle(folder: string, contents: string): Promise<{ code: string; files: string[] }> {
  const stdin = { contents, resolveDir: folder };
  const { metafile, outputFiles } = await build({
    stdin,
    bundle: true,
    format: "esm",
    metafile: true,
    write: false,
  });
  return { code: outputFiles[0]?.text ?? "", files: Object.keys(metafile.inputs) };
}

async function checkBundles(folder: string): Promise<void> {
  const lockCode = /function createLock\(|LockLostError|redis\.call/;
  const isCommonJs = (file: string): boolean => file.includes("commonjs/");

  const imported = await bundle(folder, 'export { memoize } from "oncely";');
  assert.match(imported.code, /function memoize\(/);
  assert.doesNotMatch(imported.code, lockCode, "A bundle of memoize should leave the locks out");
  console.log("ok: require: a bundle keeps only what it imports");

  const required = await bundle(folder, 'module.exports = require("oncely");');
  assert.match(required.code, lockCode);
  assert.deepEqual(required.files.filter(isCommonJs), [], "A bundler should take the ESM for require too");
  console.log("ok: require: a bundle has one form");
}

export async function requireProject(packed: Packed): Promise<void> {
  const folder = await install("require", packed);
  await step("require: compile", folder, tscIn(root));
  // From 20.19 Node can require an ES module, which would hide that the CommonJS is missing.
  const hasRequireEsm = process.allowedNodeEnvironmentFlags.has("--experimental-require-module");
  const nodes: Record<string, string[]> = {
    node: [...commands.node, ...(hasRequireEsm ? ["--no-experimental-require-module"] : [])],
    node24: commands.node24,
    ...(olderRuntimes.includes("node 20.0") && { "node 20.0": commands["node 20.0"] }),
  };
  for (const [name, node] of Object.entries(nodes)) {
    await runProgram(`require: run on ${name}`, folder, [...node, "main.js"]);
    await runProgram(`require: run beside import on ${name}`, folder, [...node, "both-forms.mjs"]);
  }
  await checkBundles(folder);
}

/** What each `module` setting emits: program.js is CommonJS, and program.mjs is ESM. */
const EMITTED: Record<string, string[]> = {
  commonjs: ["program.js"],
  node16: ["program.js"],
  nodenext: ["program.js", "program.mjs"],
  preserve: ["program.mjs"],
};

export async function typescriptProject(packed: Packed): Promise<void> {
  const folder = await install("typescript", packed);
  addProgram(folder);
  addProgram(folder, "program.mts");
  for (const [age, tsc] of Object.entries({ oldest: tscIn(folder), newest: tscIn(root) })) {
    for (const [module, files] of Object.entries(EMITTED)) {
      const title = `typescript: ${module} on the ${age} compiler`;
      const out = join("out", age, module);
      await step(`${title}, compile`, folder, [...tsc, "-p", `tsconfig.${module}.json`, "--outDir", out]);
      for (const file of files) {
        await runProgram(`${title}, run ${file}`, folder, [...commands.node, join(out, file)]);
      }
    }
  }
}

export async function jestProject(packed: Packed): Promise<void> {
  const folder = await install("jest", packed);
  const jest = [...commands.node, "node_modules/jest/bin/jest.js", "--cacheDirectory=cache", "--no-watchman"];
  for (const environment of ["node", "jsdom"]) {
    await step(`jest: run in the ${environment} environment`, folder, [
      ...jest,
      "--runInBand",
      `--env=${environment}`,
    ]);
  }
}

/** In a process of its own, as it blocks until apt has ended. */
function installServers(): Promise<void> {
  const code = '(await import("./test/fixtures/servers.ts")).ensureInstalled()';
  const node = [...commands.node, "--import=tsx", "--input-type=module"];
  return step("the servers are installed", root, [...node, "-e", code]);
}

/** The two projects that need servers. They take turns, as the first counts the connections to Redis. */
export async function clientProjects(packed: Packed): Promise<void> {
  await installServers();
  const [redis, nats] = await Promise.all([startRedis(), startNats()]);
  try {
    const version4 = await install("node-redis-4", packed);
    await step("node-redis-4: compile", version4, tscIn(root));
    await runProgram("node-redis-4: run", version4, [...commands.node, "out/main.js", redis.url]);

    const old = await install("old-clients", packed);
    await runProgram("old-clients: run", old, [...commands.node, "main.js", redis.url, nats.url]);
  } finally {
    await Promise.all([redis.stop(), nats.stop()]);
  }
}

/** test/system/command.test.ts has the other clients. This one is native, and only a Node without node:sqlite takes it. */
export async function commandProject(packed: Packed): Promise<void> {
  const folder = await install("command", packed);
  const node = [...commands.node24, "--no-experimental-sqlite"];
  await runProgram("command: run on better-sqlite3", folder, [...node, "main.js"]);
}

/** A PATH with Bun on it, and without the checkout's tools, so that a build has only the project's own. */
function pathOfBunUser({ scratch }: Packed): string {
  const bin = mkdtempSync(join(scratch, "bin-"));
  symlinkSync(programs.bun, join(bin, "bun"));
  const others = (process.env.PATH ?? "").split(delimiter).filter((folder) => !folder.endsWith(".bin"));
  return [bin, ...others].join(delimiter);
}

const LOAD_BOTH_FORMS =
  'import("oncely").then(() => console.log(require("oncely").lazy(() => "done").get()))';

/** This installs the last commit, not the working tree. */
export async function bunProject(packed: Packed): Promise<void> {
  const folder = copy("bun", packed);
  addProgram(folder);
  const env = {
    // Bun keeps a clone of each git URL, which would grow old.
    BUN_INSTALL_CACHE_DIR: join(packed.scratch, "bun-cache"),
    PATH: pathOfBunUser(packed),
  };
  await step("bun: add from git", folder, [programs.bun, "add", `git+${pathToFileURL(root)}`], { env });
  assert.ok(!existsSync(join(folder, "node_modules/oncely/dist")), "Bun should have skipped the build");

  await step("bun: compile against the sources", folder, tscIn(folder));
  await step("bun: the same on TypeScript 5", folder, tscIn(join(root, "test/runtimes")));
  await runProgram("bun: run", folder, [programs.bun, "program.ts"]);

  await step("bun: trust, and so build", folder, [programs.bun, "pm", "trust", "oncely"], { env });
  for (const name of ["strictest", "plain"]) {
    const command = [...tscIn(folder), "-p", `tsconfig.${name}.json`];
    await step(`bun: compile against the build, with the ${name} options`, folder, command);
  }
  const oneForm = [programs.bun, "one-form.ts"];
  await runProgram("bun: require and import give one copy", folder, [...oneForm, "oncely/mod.ts"]);
  await runProgram("bun: Node runs the build", folder, [...commands.node, "-e", LOAD_BOTH_FORMS]);
  await step("bun: the build has the command", folder, ["node_modules/oncely/dist/cli.js", "--help"]);

  const packaged = copy("bun", packed);
  await step("bun: add the tarball", packaged, [programs.bun, "add", packed.tarball], { env });
  await runProgram("bun: the tarball gives one built copy", packaged, [...oneForm, "oncely/dist/mod.js"]);
}

export async function denoProject(packed: Packed): Promise<void> {
  const installed = await install("deno", packed);
  // Deno does not run TypeScript from node_modules.
  const vendored = copy("deno", packed);
  const vendor = join(vendored, "vendor/oncely");
  mkdirSync(vendor, { recursive: true });
  await step("deno: unpack", vendor, ["tar", "-xzf", packed.tarball, "--strip-components=1"]);

  for (const [origin, folder, flags] of [
    ["the tarball", installed, []],
    ["mod.ts", vendored, ["--import-map=sources.json"]],
  ] as const) {
    addProgram(folder);
    const command = [...commands.deno, "--check=all", ...flags, "program.ts"];
    await runProgram(`deno: compile and run, from ${origin}`, folder, command);
  }
}
