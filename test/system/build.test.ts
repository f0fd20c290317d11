// The built files, which `npm test` makes first, against the sources that they come from.
import { execFileSync } from "node:child_process";
import { readdirSync, readFileSync } from "node:fs";
import { createRequire } from "node:module";
import { resolve } from "node:path";
import { describe, expect, it } from "vitest";
import { bundledSize } from "../fixtures/bundle.ts";

const sources: Record<string, string> = JSON.parse(readFileSync("deno.json", "utf8")).exports;
const nameOf = (path: string): string => `oncely${path.slice(1)}`;

/** What a program prints under Node's own loader. */
function print(code: string, ...flags: string[]): string {
  return execFileSync(process.execPath, [...flags, "-e", code], { encoding: "utf8" });
}

it("each form has a file for each entry point and two that they share, each with a source map", () => {
  const files = [
    ...Object.values(sources).map((file) => file.replace(/\.ts$/, ".js")),
    "core.js",
    "adapters/shared.js",
  ];
  const expected = ["dist", "dist/commonjs"].flatMap((folder) => files.map((file) => resolve(folder, file)));
  expected.push(resolve("dist/cli.js"));
  const built = readdirSync("dist", { recursive: true, encoding: "utf8" })
    .filter((file) => /\.js(\.map)?$/.test(file))
    .map((file) => resolve("dist", file));
  expect(built.sort()).toEqual(expected.flatMap((file) => [file, `${file}.map`]).sort());
});

it.each(Object.entries(sources))("%s exports what its source does, by the same names", async (path, file) => {
  const namesIn = (module: object) =>
    Object.fromEntries(Object.entries(module).map(([key, value]) => [key, value.name]));
  const expected = namesIn(await import(/* @vite-ignore */ resolve(file)));
  expect(namesIn(await import(/* @vite-ignore */ resolve("dist", file.replace(/\.ts$/, ".js"))))).toEqual(
    expected,
  );
  expect(namesIn(createRequire(import.meta.url)(nameOf(path)))).toEqual(expected);
});

describe.each(["import", "require"])("with %s", (form) => {
  const program = (body: string): string =>
    `(async () => { const oncely = await ${form}("oncely"); ${body} })()`;

  it("an adapter throws the very class that oncely exports", () => {
    const code = program(`
      const { redisStore } = await ${form}("oncely/redis");
      const error = await redisStore(() => {}, { maxValueBytes: 1 }).set("key", "too long").catch((error) => error);
      console.log(String(error.constructor === oncely.LimitError));`);
    expect(print(code)).toBe("true\n");
  });

  it("a stack names each function, and its source map leads to the line in the source", () => {
    const code = program(`
      const fail = oncely.lazy(function initialise() { throw new Error(); });
      try { fail.get(); } catch ({ stack }) { console.log(stack); }`);
    expect(print(code)).toMatch(/at \w+\.get \(.*dist.*\.js:/);
    const [, file = "", line] = print(code, "--enable-source-maps").match(/\.get \((.*\.ts):(\d+):/) ?? [];
    const before = readFileSync(file, "utf8").split("\n").slice(0, Number(line));
    expect(before.findLast((text) => /^ {2}\S.*\{$/.test(text))).toMatch(/^ {2}get\(/);
  });
});

it.each<Record<string, string>>([
  { ".": "StoreError" },
  { ".": "memoize" },
  { ".": "createThrottle", "./upstash": "upstashStore" },
  { ".": "createLock", "./redis": "redisStore" },
  { ".": "createCache", "./postgres": "postgresStore" },
  { "./cloudflare": "d1Store" },
])("a bundle of %o is within 2% of one from the sources", (imports) => {
  const sizeFrom = (locate: (path: string) => string | undefined): number =>
    bundledSize(
      Object.entries(imports)
        .map(([path, name]) => `export { ${name} } from "${locate(path)}";`)
        .join(""),
    );
  expect(sizeFrom(nameOf) / sizeFrom((path) => sources[path])).toBeLessThan(1.02);
});
