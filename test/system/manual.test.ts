import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { promisify } from "node:util";
import { buildSync } from "esbuild";
import { afterAll, expect, inject, test, vi } from "vitest";
import { programs } from "../../scripts/runtimes.ts";
import { readApi } from "./fixtures/manual/api.ts";
import { anchorsOf, codeBlocksIn, filesIn, linksIn, pages } from "./fixtures/manual/pages.ts";

vi.setConfig({ maxConcurrency: 3 });
const run = promisify(execFile);
const sources = [...filesIn("src"), ...filesIn("adapters")];

// Inside the package, so that "oncely" resolves to its build.
const folder = "test/system/fixtures/manual/extracted";
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder);
afterAll(() => rmSync(folder, { recursive: true }));

// recipes.test.ts runs the recipes, which are servers.
const examples = [...pages.filter((page) => !page.includes("recipes")), ...sources]
  .flatMap(codeBlocksIn)
  .filter(({ language }) => language === "ts")
  .map(({ place, code }) => ({ place, code, file: join(folder, place.replace(/\W/g, "-")) }));
for (const { file, code } of examples) writeFileSync(`${file}.ts`, `${code}\nexport {};\n`);
// With oncely inside, each starts several times sooner than if it loaded the package's many files.
buildSync({
  entryPoints: examples.map(({ file }) => `${file}.ts`),
  outdir: folder,
  bundle: true,
  format: "esm",
  platform: "node",
  target: "es2022",
  external: [
    "bun",
    "bun:*",
    ...Object.keys(JSON.parse(readFileSync("package.json", "utf8")).devDependencies),
  ],
});

const api = readApi();

test("the public API is as its snapshot says", () =>
  expect(api.text).toMatchFileSnapshot("./fixtures/manual/api.txt"));

test("every export has an example", () => expect(api.undocumented).toEqual([]));

test("every member of an export has a doc comment", () => expect(api.uncommented).toEqual([]));

test("every link leads to a file, and to a heading if it names one", () => {
  const broken = pages.flatMap((page) =>
    linksIn(page)
      .filter(({ file, anchor }) => !existsSync(file) || (anchor && !anchorsOf(file).includes(anchor)))
      .map((link) => ({ page, ...link })),
  );
  expect(broken).toEqual([]);
});

test("the README lists every page", () => {
  const listed = ["README.md", ...linksIn("README.md").map(({ file }) => file)];
  expect(pages.filter((page) => !listed.includes(page))).toEqual([]);
});

test("every message that the troubleshooting page quotes is in the source", () => {
  const code = sources.map((path) => readFileSync(path, "utf8")).join();
  const tables =
    readFileSync("docs/troubleshooting.md", "utf8").match(/^\| Message contains.*?\n\n/gms) ?? [];
  const quoted = tables
    .flatMap((table) => table.split("\n"))
    .flatMap((row) => [...(row.split("|")[1] ?? "").matchAll(/`(.*?)`/g)].map(([, words]) => words));
  expect(quoted).not.toEqual([]);
  expect(quoted.filter((words) => !code.includes(words))).toEqual([]);
});

test("every example type-checks, against the real clients' types", async () => {
  const compilerOptions = {
    strict: true,
    noEmit: true,
    skipLibCheck: true,
    module: "nodenext",
    target: "esnext",
    types: ["bun-types"],
    typeRoots: ["../../../../runtimes/node_modules"],
  };
  writeFileSync(
    join(folder, "tsconfig.json"),
    JSON.stringify({ compilerOptions, include: ["*.ts", "../clients.ts", "../handlers.ts"] }),
  );
  const { stdout } = await run("node_modules/.bin/tsc", ["-p", folder]).catch((failure) => failure);
  expect(stdout).toBe("");
});

test.concurrent.each(examples)("the example at $place runs, and ends by itself", async ({ file, code }) => {
  const urls = inject("urls");
  const [UPSTASH_REDIS_REST_URL, UPSTASH_REDIS_REST_TOKEN] = urls.upstash.split("#");
  const env = {
    ...process.env,
    REDIS_URL: urls.redis,
    DATABASE_URL: urls.postgres,
    NATS_URL: urls.nats,
    MEMCACHED_SERVERS: new URL(urls.memcached).host,
    UPSTASH_REDIS_REST_URL,
    UPSTASH_REDIS_REST_TOKEN,
  };
  await expect(
    run(/from "bun/.test(code) ? programs.bun : programs.node24, [`${file}.js`], { env, timeout: 25_000 }),
  ).resolves.toBeDefined();
});
