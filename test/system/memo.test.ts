import { execFile } from "node:child_process";
import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { promisify } from "node:util";
import { expect, it, onTestFinished } from "vitest";
import { bundledSize } from "../harness/bundle.ts";
import { cases } from "../memo/decorator-cases.ts";

const root = fileURLToPath(new URL("../..", import.meta.url));

async function run(program: string, ...args: string[]): Promise<string> {
  const { stdout } = await promisify(execFile)(program, args, { cwd: root }).catch((error) => {
    throw new Error(`${error.message}\n${error.stdout}`);
  });
  return stdout;
}

it.each([false, true])(
  "types hold and @memo works when tsc compiles with experimentalDecorators: %s",
  async (experimentalDecorators) => {
    const folder = await mkdtemp(join(tmpdir(), "oncely-memo-"));
    onTestFinished(() => rm(folder, { recursive: true }));
    const project = {
      extends: join(root, "tsconfig.json"),
      compilerOptions: {
        experimentalDecorators,
        noEmit: false,
        declaration: false,
        isolatedDeclarations: false,
        rootDir: root,
        outDir: folder,
        types: ["node"],
        typeRoots: [join(root, "node_modules/@types")],
      },
      include: ["types.ts", "run-decorator-cases.ts"].map((file) => join(root, "test/memo", file)),
    };
    await writeFile(join(folder, "tsconfig.json"), JSON.stringify(project));
    await writeFile(join(folder, "package.json"), '{ "type": "module" }');
    await run(join(root, "node_modules/.bin/tsc"), "-p", folder);
    const passed = await run(process.execPath, join(folder, "test/memo/run-decorator-cases.js"));
    expect(Number(passed)).toBe(Object.keys(cases).length);
  },
);

it("memos keep only what they should alive, and never the process", async () => {
  const alive = await run(process.execPath, "--expose-gc", "--import", "tsx", "test/memo/lifetimes.ts");
  expect(JSON.parse(alive)).toEqual(["a value whose argument is alive", "a value under weak: false"]);
});

it("memoize alone is at most 5 kB, minified and gzipped", () => {
  expect(bundledSize('export { memoize } from "./mod.ts";')).toBeLessThanOrEqual(5000);
});
