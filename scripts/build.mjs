// npm run build
// Writes dist: the ESM, and in dist/commonjs the CommonJS, each with its declarations.
// `bun pm trust` runs this with the user's own tsc and no dev dependencies, so it is plain JavaScript.
import { execSync } from "node:child_process";
import { existsSync, rmSync, writeFileSync } from "node:fs";

/** @param {string} command */
const run = (command) => execSync(command, { stdio: "inherit" });

// Without the bundler, tsc writes a file for each module. That is slower to import, and otherwise the same.
const canBundle = existsSync("node_modules/rollup");

rmSync("dist", { recursive: true, force: true });
for (const project of ["tsconfig.build.json", "tsconfig.commonjs.json"]) {
  run(`tsc -p ${project} --emitDeclarationOnly ${canBundle}`);
}
if (canBundle) run("tsx scripts/bundle.ts");

// Node and TypeScript take a file's format from the nearest package.json, and bundlers its `sideEffects`.
writeFileSync("dist/commonjs/package.json", `${JSON.stringify({ type: "commonjs", sideEffects: false })}\n`);
