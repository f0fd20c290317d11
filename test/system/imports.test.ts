import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, it } from "vitest";

/** Type-only imports count, so this reads the text, and not what a compiler leaves of it. */
function importsOf(file: string): string[] {
  const paths = readFileSync(file, "utf8").matchAll(/ from "(\.[^"]+)"/g);
  return [...paths].map(([, path = ""]) => join(dirname(file), path));
}

function filesOf(folder: string): string[] {
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" });
  return names.filter((name) => name.endsWith(".ts")).map((name) => join(folder, name));
}

function findCircle(path: string[], cleared: Set<string>): string[] | undefined {
  const file = path.at(-1) as string;
  if (path.indexOf(file) < path.length - 1) return path;
  if (cleared.has(file)) return undefined;
  for (const imported of importsOf(file)) {
    const circle = findCircle([...path, imported], cleared);
    if (circle) return circle;
  }
  cleared.add(file);
  return undefined;
}

/** What each folder of src may import, besides itself. */
const BELOW_LOCK = ["core", "codec", "store"];
const WORK = [...BELOW_LOCK, "lock", "work"];
const LAYERS = {
  core: [],
  codec: ["core"],
  store: ["core"],
  memo: ["core"],
  lazy: ["core"],
  testing: ["core", "store"],
  local: ["core", "store"],
  work: ["core", "store"],
  lock: BELOW_LOCK,
  throttle: BELOW_LOCK,
  cache: [...BELOW_LOCK, "local"],
  map: [...BELOW_LOCK, "local", "lock"],
  claims: WORK,
  counter: WORK,
  job: WORK,
  once: WORK,
  queue: WORK,
  sequence: WORK,
  otel: ["core", "store"],
  http: ["core", "once", "throttle"],
  cli: [".."],
};

const source = [...filesOf("src"), ...filesOf("adapters")];
const folderOf = (file: string): string => relative("src", file).split(/[\\/]/)[0];
const mentioning = (pattern: RegExp): string[] =>
  source.filter((file) => pattern.test(readFileSync(file, "utf8"))).sort();

it("every folder of src has a layer", () => {
  expect(readdirSync("src").sort()).toEqual(Object.keys(LAYERS).sort());
});

it.each(Object.entries(LAYERS))("src/%s imports only from the layers below it", (folder, below) => {
  const imported = new Set(filesOf(join("src", folder)).flatMap(importsOf).map(folderOf));
  expect(imported).toContain(folder);
  expect([...imported].filter((each) => each !== folder && !below.includes(each))).toEqual([]);
});

it("adapters import no feature, but for the machines that run inside a Durable Object, a statement or a transaction, and their types", () => {
  const features = filesOf("adapters").flatMap((file) =>
    importsOf(file)
      .filter((imported) => imported.startsWith("src") && !BELOW_LOCK.includes(folderOf(imported)))
      .map((imported) => `${dirname(file)} ${imported}`),
  );
  expect([...new Set(features)].sort()).toEqual([
    ...[
      "claims/machine",
      "counter/machine",
      "job/machine",
      "lock/gate/machine",
      "lock/gate/requests",
      "once/machine",
      "queue/machine",
      "sequence/machine",
      "throttle/machine",
      "work/operations",
    ].map((name) => `adapters/cloudflare src/${name}.ts`),
    ...["lock/types", "once/in-transaction", "once/types"].map((name) => `adapters/postgres src/${name}.ts`),
    ...["machine", "requests", "sql"].map((name) => `adapters/sql src/lock/gate/${name}.ts`),
    ...["batch", "machine", "record", "sql"].map((name) => `adapters/sql src/throttle/${name}.ts`),
  ]);
});

it("src/http knows a once and a throttle only by their public types", () => {
  const imported = filesOf("src/http").flatMap(importsOf);
  const features = imported.filter((file) => !["core", "http"].includes(folderOf(file)));
  expect([...new Set(features)].sort()).toEqual(["src/once/types.ts", "src/throttle/types.ts"]);
});

it("src/cli uses only the package's entry points", () => {
  const imported = filesOf("src/cli").flatMap(importsOf);
  expect([...new Set(imported.filter((file) => folderOf(file) !== "cli"))].sort()).toEqual([
    ...["nats", "postgres", "redis", "sqlite"].map((name) => `adapters/${name}.ts`),
    "mod.ts",
  ]);
});

it("no import leads round in a circle", () => {
  const cleared = new Set<string>();
  expect(source.map((file) => findCircle([file], cleared)).find(Boolean)).toBeUndefined();
});

it("ten files know that a request can vanish", () => {
  const files = [
    "core/batcher.ts",
    "core/deadline.ts",
    "core/flight.ts",
    "core/flights.ts",
    "core/no-context.ts",
    "counter/before-exit.ts",
    "lock/gate/line.ts",
    "memo/expiry.ts",
    "store/backpressure.ts",
  ];
  expect(mentioning(/workCanVanish|hasVanished/)).toEqual([
    "adapters/postgres/clients.ts",
    ...files.map((file) => join("src", file)),
  ]);
});

it("no cast goes through never", () => {
  expect(mentioning(/\bas never\b/)).toEqual([]);
});
