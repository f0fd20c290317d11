// Checks the package as it is published, then installs it into empty folders and runs the demo there.
import { mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { build } from "esbuild";
import { commands, olderRuntimes, programs, type Runtime } from "../runtimes.ts";
import { type Packed, root, step } from "./steps.ts";

const { exports } = JSON.parse(readFileSync(join(root, "package.json"), "utf8"));
const entryPoints = Object.keys(exports).filter((path) => !path.endsWith(".json"));

async function runDemo(scratch: string, origin: string, source: string, runtimes: Runtime[]): Promise<void> {
  const folder = join(scratch, origin);
  mkdirSync(folder);
  writeFileSync(join(folder, "package.json"), '{ "private": true, "type": "module" }');
  await step(`install from ${origin}`, folder, ["npm", "install", "--no-audit", "--no-fund", source]);
  const installed = readdirSync(join(folder, "node_modules")).filter((name) => !name.startsWith("."));
  if (installed.join() !== "oncely") throw new Error(`Installing oncely brought ${installed.join(", ")}`);

  await build({
    entryPoints: [join(root, "examples/demo/main.ts")],
    outfile: join(folder, "demo.js"),
    bundle: true,
    format: "esm",
    platform: "node",
    external: ["oncely"],
  });
  const imports = entryPoints.map((path) => `import "oncely${path.slice(1)}";\n`);
  writeFileSync(join(folder, "main.js"), `${imports.join("")}import "./demo.js";\n`);
  for (const name of runtimes)
    await step(`the demo on ${name}, from ${origin}`, folder, [...commands[name], "main.js"]);
}

export function demoFromTarball({ scratch, tarball }: Packed): Promise<void> {
  return runDemo(scratch, "tarball", tarball, ["node", "bun", "deno", ...olderRuntimes]);
}

/** This installs the last commit, not the working tree. */
export function demoFromGit({ scratch }: Packed): Promise<void> {
  return runDemo(scratch, "git", `git+${pathToFileURL(root)}`, ["node", "bun"]);
}

export async function checkSources(): Promise<void> {
  await step("deno check", root, [programs.deno, "check", "mod.ts", "adapters", "src"]);
  if (olderRuntimes.includes("deno 2.1")) {
    const sources = Object.values<string>(JSON.parse(readFileSync(join(root, "deno.json"), "utf8")).exports);
    await step("deno check, on Deno 2.1", root, [commands["deno 2.1"][0], "check", ...sources]);
  }
  await step("deno publish", root, [programs.deno, "publish", "--dry-run", "--allow-dirty"]);
}

export async function checkTarball({ tarball }: Packed): Promise<void> {
  await step("publint", root, [programs.publint, "--strict", tarball]);
  await step("attw", root, [programs.attw, tarball]);
}
