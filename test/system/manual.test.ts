import { execFile } from "node:child_process";
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { promisify } from "node:util";
import { transformSync } from "esbuild";
import { afterAll, expect, inject, test, vi } from "vitest";
import { programs } from "../../scripts/runtimes.ts";
import { readApi } from "./fixtures/manual/api.ts";

vi.setConfig({ maxConcurrency: 3 });
const run = promisify(execFile);
const filesIn = (folder: string) =>
  readdirSync(folder, { recursive: true })
    .map((name) => join(folder, name))
    .filter((path) => /\.(ts|md)$/.test(path));
const pages = ["README.md", ...filesIn("docs")];

// Inside the package, so that "oncely" resolves to its build.
const folder = "test/system/fixtures/manual/extracted";
rmSync(folder, { recursive: true, force: true });
mkdirSync(folder);
afterAll(() => rmSync(folder, { recursive: true }));

const examples = [...pages, ...filesIn("src"), ...filesIn("adapters")].flatMap((path) => {
  const source = readFileSync(path, "utf8");
  const text = path.endsWith(".ts") ? source.replace(/^ *\* ?/gm, "") : source;
  return [...text.matchAll(/^```ts\n(.*?)^```/gms)].map(({ 1: code, index }) => {
    const name = `${path}:${text.slice(0, index).split("\n").length}`;
    const file = join(folder, name.replace(/\W/g, "-"));
    writeFileSync(`${file}.ts`, `${code}\nexport {};\n`);
    return { name, file, code };
  });
});

const api = readApi();

test("the public API is as its snapshot says", () =>
  expect(api.text).toMatchFileSnapshot("./fixtures/manual/api.txt"));

test("every export has an example", () => expect(api.undocumented).toEqual([]));

test("every link between pages leads somewhere", () => {
  for (const page of pages) {
    for (const [, target] of readFileSync(page, "utf8").matchAll(/\]\((?!https?:|#)([^)#]+)/g)) {
      expect(existsSync(join(dirname(page), target)), `${target} in ${page}`).toBe(true);
    }
  }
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
    JSON.stringify({ compilerOptions, include: ["*.ts", "../clients.ts"] }),
  );
  const { stdout } = await run("node_modules/.bin/tsc", ["-p", folder]).catch((failure) => failure);
  expect(stdout).toBe("");
});

test.concurrent.each(examples)("the example at $name runs, and ends by itself", async ({ file, code }) => {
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
  writeFileSync(`${file}.js`, transformSync(code, { loader: "ts", target: "es2022" }).code);
  await expect(
    run(/from "bun/.test(code) ? programs.bun : programs.node24, [`${file}.js`], { env, timeout: 25_000 }),
  ).resolves.toBeDefined();
});
