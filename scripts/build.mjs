// npm run build
// Writes dist: the ESM, and in dist/commonjs the CommonJS, each with its declarations.
// `bun pm trust` runs this with the user's own tsc and no dev dependencies, so it is plain JavaScript.
import { execSync } from "node:child_process";
import { chmodSync, cpSync, existsSync, mkdtempSync, readdirSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";

/** @param {string} command */
const run = (command, cwd = ".") => execSync(command, { cwd, stdio: "inherit" });

/** @param {string} folder */
function compile(folder, flags = "") {
  run(`tsc -p tsconfig.build.json ${flags}`, folder);
  run(`tsc -p tsconfig.commonjs.json ${flags}`, folder);
}

/** Writes a file for each module, which is slower to import, and otherwise the same. */
function buildWithoutBundler() {
  // Under node_modules, tsc takes the format from package.json, and would write ESM twice.
  const copy = mkdtempSync(join(tmpdir(), "oncely-"));
  try {
    for (const name of readdirSync(".").filter((name) => /^(src|adapters|mod\.ts|.*\.json)$/.test(name))) {
      cpSync(name, join(copy, name), { recursive: true });
    }
    run("tsc -p tsconfig.cli-build.json", copy);
    compile(copy);
    writeFileSync(join(copy, "dist/cli.js"), '#!/usr/bin/env node\nimport "./src/cli/main.js";\n');
    cpSync(join(copy, "dist"), "dist", { recursive: true });
  } finally {
    rmSync(copy, { recursive: true });
  }
}

rmSync("dist", { recursive: true, force: true });
if (existsSync("node_modules/rollup")) {
  compile(".", "--emitDeclarationOnly");
  run("tsx scripts/bundle.ts");
} else buildWithoutBundler();
chmodSync("dist/cli.js", 0o755);

// Node and TypeScript take a file's format from the nearest package.json, and bundlers its `sideEffects`.
writeFileSync("dist/commonjs/package.json", `${JSON.stringify({ type: "commonjs", sideEffects: false })}\n`);
