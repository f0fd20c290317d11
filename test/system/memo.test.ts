import { mkdtemp, rm, writeFile } from "node:fs/promises";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { expect, it, onTestFinished } from "vitest";
import { commands } from "../../scripts/runtimes.ts";
import { bundle } from "../fixtures/processes.ts";
import { cases } from "../memo/fixtures/decorator-cases.ts";
import { run } from "./fixtures/run.ts";

const root = fileURLToPath(new URL("../..", import.meta.url));

const fixture = (name: string): string => bundle(join(root, "test/memo/fixtures", name));

const outputOf = async (...command: string[]): Promise<string> => (await run(command)).stdout;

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
      include: ["types.ts", "run-decorator-cases.ts"].map((file) => join(root, "test/memo/fixtures", file)),
    };
    await writeFile(join(folder, "tsconfig.json"), JSON.stringify(project));
    await writeFile(join(folder, "package.json"), '{ "type": "module" }');
    await outputOf(join(root, "node_modules/.bin/tsc"), "-p", folder);
    const passed = await outputOf(
      process.execPath,
      join(folder, "test/memo/fixtures/run-decorator-cases.js"),
    );
    expect(Number(passed)).toBe(Object.keys(cases).length);
  },
);

it.each(["node", "node24"] as const)(
  "memos keep only what they should alive on %s, and never the process",
  async (name) => {
    const [program = "", ...flags] = commands[name];
    const alive = await outputOf(program, ...flags, "--expose-gc", fixture("lifetimes.ts"));
    expect(JSON.parse(alive)).toEqual(["a value whose argument is alive", "a value under weak: false"]);
  },
);

it("a memo's memory follows the entries that it has, not those that it had or might have", async () => {
  const bytes = await outputOf(process.execPath, "--expose-gc", fixture("footprint.ts"));
  const { tenStrings, tenLargeIntegers, emptied, dictionary, object } = JSON.parse(bytes);
  // A slot for each possible entry would take megabytes, and the slots of the emptied memo 1.6 MB.
  expect(Math.max(tenStrings, tenLargeIntegers)).toBeLessThan(10_000);
  expect(emptied).toBeLessThan(100_000);
  // The names of every dictionary so far would take 20 MB.
  expect(dictionary).toBeLessThan(3_000_000);
  expect(object).toBeLessThan(600);
});

it("every kind of memo can recurse 3,000 deep", async () => {
  const depth = async (...title: string[]) =>
    JSON.parse(await outputOf(process.execPath, fixture("depth.ts"), ...title));
  const titles = await depth();
  expect(titles).toContain("plain");
  for (const title of titles) expect(await depth(title), title).toBe(4_501_500);
});
