import { execFile } from "node:child_process";
import { mkdtempSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { promisify } from "node:util";
import { type BuildOptions, build } from "esbuild";
import { afterAll, describe, expect, it } from "vitest";
import { placeOn, runFleet, startFleet } from "../cache/fixtures/fleet.ts";
import { startChild } from "../fixtures/processes.ts";

const run = promisify(execFile);
const folder = mkdtempSync(join(tmpdir(), "oncely-"));
afterAll(() => rmSync(folder, { recursive: true }));

/** Bundles a program of the project, runs it, and resolves to what it printed. */
async function outputOf(entry: string, options: BuildOptions): Promise<string> {
  const outfile = join(folder, `${crypto.randomUUID()}.mjs`);
  await build({ entryPoints: [entry], outfile, bundle: true, format: "esm", target: "es2022", ...options });
  return (await run(process.execPath, [outfile], { env: { ...process.env, NO_COLOR: "1" } })).stdout;
}

describe("real processes", () => {
  it.for(["redis", "upstash", "memcached", "nats", "sqlite", "postgres"])(
    "load each key once on %s",
    async (name) => {
      const { results, loaded } = await runFleet(placeOn(name), "stampede", 4);
      expect(loaded).toEqual(["0", "1", "2", "wrapped"]);
      expect(results).toEqual(Array(4).fill(results[0]));
      expect(new Set(results[0]).size).toBe(4);
      for (const value of results[0]) expect(value).toMatch(/ true$/);
    },
  );

  it("replace a loader that was killed", async () => {
    const place = placeOn("redis");
    const [loader] = await startFleet(place, "hang", 1);
    await loader?.waitFor((message) => message === "loading");
    const waiter = runFleet(place, "takeOver");
    loader?.signal("SIGKILL");
    expect((await waiter).results).toEqual(["taken over"]);
  });

  it("keep results between runs on SQLite", async () => {
    const place = placeOn("sqlite");
    const first = await runFleet(place, "stampede");
    expect(await runFleet(place, "stampede")).toEqual({ results: first.results, loaded: [] });
  });

  it.for(["redis", "nats", "postgres"])(
    "end once their client is closed, with a refresh running on %s",
    async (name) => {
      expect((await runFleet(placeOn(name), "leave")).results).toEqual(["refreshing"]);
    },
  );

  it("hold no value beyond those in the local tier", async () => {
    const child = startChild(new URL("../cache/fixtures/heap-child.ts", import.meta.url), null, "node", [
      "--expose-gc",
    ]);
    await child.ended;
    expect(child.messages).toEqual([{ alive: 10, localSize: 10 }]);
  });
});

describe.concurrent("compiled programs", () => {
  it.for([false, true])(
    "@cached runs and type-checks with experimentalDecorators %s",
    async (experimentalDecorators) => {
      const file = "test/cache/fixtures/decorated.ts";
      const tsconfigRaw = { compilerOptions: { experimentalDecorators } };
      expect(await outputOf(file, { tsconfigRaw })).toBe("EUR 1 EUR 1 EUR 2 3 3\n");
      const flags = `--ignoreConfig --noEmit --strict --skipLibCheck --allowImportingTsExtensions --target es2023 --module nodenext --experimentalDecorators ${experimentalDecorators}`;
      const checked = await run("node_modules/.bin/tsc", [...flags.split(" "), file]).catch((error) => error);
      expect([checked.stdout, checked.code]).toEqual(["", undefined]);
    },
  );

  it("the OpenTelemetry example exports what happened", async () => {
    const output = await outputOf("examples/opentelemetry.ts", {
      alias: { oncely: "./mod.ts", "oncely/otel": "./src/otel/mod.ts" },
      platform: "node",
      banner: { js: 'const require = (await import("node:module")).createRequire(import.meta.url);' },
    });
    const lookups = output
      .replace(/\s+/g, " ")
      .matchAll(/'oncely.outcome': '(miss|store)' \}.*?value: (\d+)/g);
    expect([...lookups].map(([, outcome, value]) => `${outcome} = ${value}`)).toEqual([
      "miss = 3",
      "store = 2",
    ]);
    expect(output.match(/name: 'cache.work prices'/g)).toHaveLength(3);
  });
});
