// Runs the short suite as a user's program would: against the package's files, under each runtime's own loader.
import { execFile } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { dirname, join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify, stripVTControlCharacters } from "node:util";
import { build, type Plugin } from "esbuild";
import { afterAll, describe, expect, inject, onTestFinished, test } from "vitest";
import { commands, olderRuntimes, type Runtime } from "../../scripts/runtimes.ts";
import { via } from "../fixtures/clients.ts";
import { addPackage } from "../fixtures/package.ts";
import { startChild, startProgram } from "../fixtures/processes.ts";
import { cases } from "../memo/fixtures/decorator-cases.ts";

const run = promisify(execFile);
const urls = inject("urls");
const { peerDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
/** Each entry point's source file, by the name that users import. */
const sources: Record<string, string> = Object.fromEntries(
  Object.entries(JSON.parse(readFileSync("deno.json", "utf8")).exports).map(([path, file]) => [
    `oncely${path.slice(1)}`,
    resolve(file),
  ]),
);

const project = mkdtempSync(join(tmpdir(), "oncely-"));
afterAll(() => rmSync(project, { recursive: true }));
const clients = [...Object.keys(peerDependencies), "@nats-io/transport-node"];
const dependencies = Object.fromEntries(["oncely", ...clients].map((name) => [name, "*"]));
writeFileSync(join(project, "package.json"), JSON.stringify({ type: "module", dependencies }));
addPackage(project);
for (const name of clients) {
  mkdirSync(dirname(join(project, "node_modules", name)), { recursive: true });
  symlinkSync(resolve("node_modules", name), join(project, "node_modules", name));
}

const sourceMap = join(project, "sources.json");
const imports = Object.entries(sources).map(([name, file]) => [name, pathToFileURL(file)]);
writeFileSync(sourceMap, JSON.stringify({ imports: Object.fromEntries(imports) }));

/** Leaves oncely out of the bundle, so that the runtime resolves and parses it. */
const byPackageName: Plugin = {
  name: "oncely by its name",
  setup: (bundler) =>
    bundler.onResolve({ filter: /^\./ }, ({ path, resolveDir }) => {
      const name = Object.keys(sources).find((name) => sources[name] === resolve(resolveDir, path));
      return name ? { path: name, external: true } : undefined;
    }),
};

const suite = join(project, "suite.js");
const everyEntryPoint = Object.keys(sources).map((name) => `import "${name}";`);
await build({
  entryPoints: ["test/system/fixtures/older/short-suite.ts"],
  outfile: suite,
  bundle: true,
  format: "esm",
  platform: "node",
  target: "es2022",
  packages: "external",
  banner: { js: everyEntryPoint.join("\n") },
  plugins: [byPackageName],
});

function urlsFor(runtime: Runtime): string[] {
  const hasSqlite = !["node", "node 20.0", "deno 2.1"].includes(runtime);
  return [
    urls.redis,
    via("ioredis", urls.redis),
    urls.upstash,
    urls.memcached,
    `${urls.nats}/${crypto.randomUUID()}`,
    `${via("nats+v3", urls.nats)}/${crypto.randomUUID()}`,
    urls.postgres,
    ...(runtime.startsWith("bun") ? [via("postgres+bun", urls.postgres)] : []),
    ...(hasSqlite ? [`${urls.sqlite}/${crypto.randomUUID()}.db`] : []),
    ...(["bun", "bun 1.4"].includes(runtime) ? [via("bun", urls.redis)] : []),
  ];
}

async function expectToPass(runtime: Runtime, flags: string[] = [], program = suite): Promise<void> {
  const input = {
    urls: urlsFor(runtime),
    refusedUrl: runtime === "bun 1.3" ? urls.redis : undefined,
    bunSqlUrl: runtime.startsWith("bun") ? urls.postgres : undefined,
    lacksAsyncContext: runtime === "node 20.0",
    // The full suites put these clients through the conformance suite on each current runtime. Once is enough on an older one.
    checksServers: olderRuntimes.includes(runtime) && flags.length === 0 && program === suite,
  };
  // As docs/runtimes.md advises: Deno 2.1 can lose a timer in the run that first compiles mod.ts.
  if (runtime === "deno 2.1") await run(commands[runtime][0], ["cache", ...flags, program]);
  const child = startProgram(program, input, runtime, flags);
  onTestFinished(() => child.signal("SIGKILL"));
  await child
    .waitFor((message) => message === "done")
    .catch((cause) => {
      const hasEnded = (check: string) => child.messages.some(({ title }) => title === check);
      const stuck = child.messages.map(({ started }) => started).filter((check) => check && !hasEnded(check));
      throw new Error(`It did not get through: ${stuck.join("; ")}`, { cause });
    });
  expect(child.messages.filter(({ error }) => error)).toEqual([]);
  await child.ended;
}

const runtimes = inject("runtimes");

test.each(runtimes)("the short suite passes on %s, from the package", (runtime) => expectToPass(runtime));

test.each(runtimes.filter((runtime) => runtime.startsWith("deno")))(
  "the short suite passes on %s, from mod.ts",
  (runtime) => expectToPass(runtime, [`--import-map=${sourceMap}`]),
);

const gitProject = join(project, "from-git");
addPackage(gitProject, "git");
cpSync(suite, join(gitProject, "suite.js"));

test.each(runtimes.filter((runtime) => runtime === "bun 1.2" || runtime === "bun"))(
  "the short suite passes on %s, from the sources that git gives it",
  (runtime) => expectToPass(runtime, [], join(gitProject, "suite.js")),
);

test.each(runtimes.filter((runtime) => !runtime.startsWith("node")))(
  "@memo works as %s itself compiles decorators",
  async (runtime) => {
    const [program, ...args] = commands[runtime];
    const { stdout } = await run(program, [...args, "test/memo/fixtures/run-decorator-cases.ts"]);
    expect(stripVTControlCharacters(stdout)).toBe(`${Object.keys(cases).length}\n`);
  },
);

const reentrantProgram = join(project, "reentrant.js");
writeFileSync(
  reentrantProgram,
  `import { createLock, memoryStore } from "oncely";
  const lock = createLock(memoryStore(), "key", { reentrant: true });
  lock.run(() => lock.run(() => console.log("entered twice")));`,
);

test.each(runtimes.filter((runtime) => runtime.startsWith("bun")))(
  "a program works when %s has bundled it as ESM, CommonJS or bytecode",
  async (runtime) => {
    const [bun] = commands[runtime];
    for (const format of ["--format=esm", "--format=cjs", "--bytecode"]) {
      const folder = mkdtempSync(join(project, "bundle-"));
      await run(bun, ["build", reentrantProgram, "--target=bun", format, `--outdir=${folder}`]);
      expect((await run(bun, [join(folder, "reentrant.js")])).stdout, format).toBe("entered twice\n");
    }
  },
);

describe.concurrent.each(runtimes.filter((runtime) => ["bun", "bun 1.4"].includes(runtime)))(
  "on %s",
  (runtime) => {
    test.for([false, true])(
      "a script that has used local tiers exits (closing its client: %s)",
      { timeout: 30_000 },
      async (closes, { onTestFinished }) => {
        const script = new URL("../adapters/redis/fixtures/ending-script.ts", import.meta.url);
        const child = startChild(
          script,
          { url: via("bun", urls.redis), prefix: `${crypto.randomUUID()}:`, closes },
          runtime,
        );
        onTestFinished(() => child.signal("SIGKILL"));
        await child.ended;
        expect(child.messages).toEqual(["Ada"]);
      },
    );
  },
);
