// What runs where. Node runs every suite on every store, and each other runtime runs what differs there.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";

export const root = fileURLToPath(new URL("..", import.meta.url));

/** The test files under `folder`, as paths from the root. */
function filesUnder(folder: string): string[] {
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    if (entry.isDirectory()) return entry.name === "node_modules" ? [] : filesUnder(path);
    return path.endsWith(".test.ts") ? [path] : [];
  });
}

export const testFiles = filesUnder("test");

function pick(description: string, isWanted: (file: string) => boolean): string[] {
  const files = testFiles.filter(isWanted);
  if (files.length === 0) throw new Error(`No test file ${description}`);
  return files;
}

/** The files whose paths within test/ start with one of these. Each has to match. */
export function filesAt(...starts: string[]): string[] {
  return starts.flatMap((start) => pick(`is at test/${start}`, (file) => file.startsWith(`test/${start}`)));
}

export function filesWith(words: RegExp): string[] {
  return pick(`has ${words}`, (file) => words.test(readFileSync(join(root, file), "utf8")));
}

/** Every feature, on whichever stores the run has. */
const features = filesWith(/import \{[^}]*\bbackends\b/);

/** What rests on the engine, its timers or its async context, and a short pass over every store. */
const everywhere = filesAt(
  "testing/conformance",
  "adapters/text",
  "codec/",
  "http/",
  "lock/nesting",
  "lock/share/share-lock",
  "memo/by-value/",
  "memo/realms",
  "memo/receivers",
  "memo/scope",
  "support/alarm",
  "support/clock",
  "support/shared-signal",
  "support/timers",
  "work/contexts",
);

/** Each client on the runtime's own sockets and files, as they work and as they break. */
const connections = filesAt(
  "adapters/adapters",
  "adapters/clients",
  "adapters/memcached/faults",
  "adapters/nats/faults",
  "adapters/postgres/faults",
  "adapters/redis/node-redis",
  "adapters/redis/shared-line",
  "adapters/sqlite/faults",
  "cache/dropped-connection",
  "lock/dropped-connection",
);

interface Selection {
  /** The stores that the features' suites run on. */
  backends: string[];
  files: string[];
}

/** By the name of the run in scripts/test.ts. */
const SELECTIONS: Record<string, Selection> = {
  // Node 20 has no SQLite.
  node24: { backends: ["sqlite"], files: [...everywhere, ...features, ...filesAt("adapters/sqlite/")] },
  // Bun has its own clients for Postgres, SQLite and Redis, and the only engine that is not V8.
  bun: {
    backends: ["postgres", "sqlite"],
    files: [
      ...everywhere,
      ...connections,
      ...features,
      ...filesAt("adapters/eviction", "adapters/postgres/", "adapters/redis/"),
      ...filesAt("memo/members/", "memo/memoize"),
    ],
  },
  // Deno has its own node:sqlite.
  deno: { backends: ["sqlite"], files: [...everywhere, ...connections] },
  // Work that callers share can vanish there, with the request that began it.
  workerd: {
    backends: ["durable-object", "d1"],
    files: [
      ...everywhere,
      ...features,
      ...filesAt("adapters/cloudflare/", "lazy/lazy", "memo/hanging", "memo/vanishing", "support/flights"),
    ],
  },
};

/** `ONCELY_TEST_MATRIX=1` runs every suite on every store, in every runtime. */
export const isMatrix = process.env.ONCELY_TEST_MATRIX === "1";

/** What this run is limited to, if anything. */
export const selection: Selection | undefined = isMatrix
  ? undefined
  : SELECTIONS[process.env.ONCELY_TEST_RUN ?? ""];

/** The system tests that only `npm run test:all` runs: planted bugs, what is slow to build or start, and long loads. */
export const slowFiles = filesAt(
  "system/planted-",
  "system/frameworks",
  "system/postgres-tools",
  "system/orms",
  "system/recipes",
  "system/postgres-load",
  "system/release",
  "system/demo",
  "system/leaks",
  "system/clusters",
);

/** These try each of `inject("runtimes")`: the current ones in `npm test`, and the older in `npm run test:all`. */
export const perRuntimeFiles = filesAt("system/older-runtimes", "system/recovery", "system/http-servers");
