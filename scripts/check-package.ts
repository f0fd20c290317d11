// npm run check-package
// Checks the package as it is published, then installs it into empty folders and runs the demo there.
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath, pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { buildSync } from "esbuild";
import { commands, olderRuntimes, programs, type Runtime } from "./runtimes.ts";

const root = fileURLToPath(new URL("..", import.meta.url));
const scratch = mkdtempSync(join(tmpdir(), "oncely-package-"));
const { exports } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const entryPoints = Object.keys(exports).filter((path) => !path.endsWith(".json"));

/** Prints the command's output only if it fails. */
async function step(title: string, cwd: string, [program = "", ...args]: string[]): Promise<void> {
  try {
    await promisify(execFile)(program, args, { cwd, timeout: 240_000 });
    console.log(`ok: ${title}`);
  } catch (error) {
    const { stdout, stderr } = error as { stdout?: string; stderr?: string };
    throw new Error(`Failed: ${title}\n${stdout}${stderr}`);
  }
}

async function tryInstalled(origin: string, source: string, runtimes: Runtime[]): Promise<void> {
  const folder = join(scratch, origin);
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
  await step(`install from ${origin}`, folder, ["npm", "install", "--no-audit", "--no-fund", source]);
  const installed = readdirSync(join(folder, "node_modules")).filter((name) => !name.startsWith("."));
  if (installed.join() !== "oncely") throw new Error(`Installing oncely brought ${installed.join(", ")}`);

  cpSync(join(scratch, "demo.js"), join(folder, "demo.js"));
  const imports = entryPoints.map((path) => `import "oncely${path.slice(1)}";\n`);
  writeFileSync(join(folder, "main.js"), `${imports.join("")}import "./demo.js";\n`);
  for (const name of runtimes)
    await step(`the demo on ${name}, from ${origin}`, folder, [...commands[name], "main.js"]);
}

async function checkSources(): Promise<void> {
  await step("deno check", root, [programs.deno, "check", "mod.ts", "adapters", "src"]);
  if (olderRuntimes.includes("deno 2.0")) {
    const sources = Object.values<string>(JSON.parse(readFileSync(join(root, "deno.json"), "utf8")).exports);
    await step("deno check, on Deno 2.0", root, [commands["deno 2.0"][0], "check", ...sources]);
  }
  await step("deno publish", root, [programs.deno, "publish", "--dry-run", "--allow-dirty"]);
}

/** Each chain runs to its end, so that none is still writing when the scratch folder goes. */
async function together(...chains: Promise<void>[]): Promise<void> {
  for (const outcome of await Promise.allSettled(chains))
    if (outcome.status === "rejected") throw outcome.reason;
}

async function checkTarball(tarball: string): Promise<void> {
  await step("publint", root, [programs.publint, "--strict", tarball]);
  await step("attw", root, [programs.attw, "--profile", "esm-only", tarball]);
}

try {
  // Alone, as it writes dist into the folder that Deno reads.
  await step("npm pack", root, ["npm", "pack", "--pack-destination", scratch]);
  const tarball = join(scratch, readdirSync(scratch)[0] as string);
  buildSync({
    entryPoints: [join(root, "examples/demo/main.ts")],
    outfile: join(scratch, "demo.js"),
    bundle: true,
    format: "esm",
    platform: "node",
    external: ["oncely"],
  });
  await together(
    checkSources().then(() => checkTarball(tarball)),
    tryInstalled("tarball", tarball, ["node", "bun", "deno", ...olderRuntimes]),
    // This installs the last commit, not the working tree.
    tryInstalled("git", `git+${pathToFileURL(root)}`, ["node", "bun"]),
  );
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
