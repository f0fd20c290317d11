import { mkdtempSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { build } from "esbuild";
import { afterAll, describe, expect, it } from "vitest";
import { commands } from "../../scripts/runtimes.ts";
import { clockCases } from "../support/fixtures/clock-cases.ts";
import { run } from "./fixtures/run.ts";

const root = fileURLToPath(new URL("../..", import.meta.url));
const programs = join(root, "test/frameworks");
const scratch = mkdtempSync(join(tmpdir(), "oncely-"));
symlinkSync(join(programs, "node_modules"), join(scratch, "node_modules"));
writeFileSync(join(scratch, "package.json"), '{ "type": "module" }');
afterAll(() => rmSync(scratch, { recursive: true }));

async function bundle(name: string, experimentalDecorators = false): Promise<string> {
  const outfile = join(scratch, `${crypto.randomUUID()}.js`);
  await build({
    entryPoints: [join(programs, name)],
    outfile,
    bundle: true,
    packages: "external",
    format: "esm",
    platform: "node",
    target: "es2022",
    tsconfigRaw: { compilerOptions: { experimentalDecorators } },
  });
  return outfile;
}

it("a NestJS route keeps its path and its guard, with the decorators in every order", async () => {
  const compilerOptions = {
    strict: true,
    skipLibCheck: true,
    module: "nodenext",
    target: "es2022",
    experimentalDecorators: true,
    emitDecoratorMetadata: true,
    rewriteRelativeImportExtensions: true,
    lib: ["esnext", "dom"],
    types: [],
    rootDir: root,
    outDir: scratch,
  };
  writeFileSync(
    join(scratch, "tsconfig.json"),
    JSON.stringify({ compilerOptions, files: [join(programs, "nest.ts")] }),
  );
  await run([join(root, "node_modules/.bin/tsc"), "-p", scratch]);
  const { stdout } = await run([...commands.node, join(scratch, "test/frameworks/nest.js")]);
  const { "users/7": injected, ...routes } = JSON.parse(stdout);
  expect(injected).toEqual(["403", "7.1", "7.1", "403", "7.2"]);
  expect(Object.keys(routes)).toHaveLength(3 * (6 + 6 + 24) + 1);
  for (const [path, answers] of Object.entries(routes))
    expect(answers, path).toEqual(["403", "1", "1", "403"]);
});

describe.each([false, true])("with experimentalDecorators: %s", (isExperimental) => {
  it.each(["reflect-metadata", "@abraham/reflection"])(
    "a wrapper keeps its traits, under %s",
    async (library) => {
      const { stdout } = await run([...commands.node, await bundle("wrappers.ts", isExperimental), library]);
      expect(Number(stdout)).toBe(library === "reflect-metadata" ? 7 : 5);
    },
  );
});

it("values from drivers, parsers and other realms are read as they are meant", async () => {
  expect((await run([...commands.node24, await bundle("values.ts")])).stdout).toBe("ok\n");
});

it.each([
  ["node:test", "node"],
  ["node:test", "node24"],
  ["sinon", "node"],
  ["jest", "node"],
] as const)("time follows the fake timers of %s, on %s", async (library, runtime) => {
  const { stdout } = await run([...commands[runtime], await bundle("fake-timers.ts"), library]);
  expect(Number(stdout)).toBe(Object.keys(clockCases).length);
});

it("time follows the fake timers of bun test", async () => {
  const { stderr } = await run([...commands.bun, "test", join(programs, "bun-timers.ts")]);
  expect(stderr).toContain(` ${Object.keys(clockCases).length} pass\n 0 fail`);
});
