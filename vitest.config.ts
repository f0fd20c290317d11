// *.test.ts runs on every runtime, *.host.test.ts on those with sockets and files, *.workerd.test.ts in workerd,
// and test/system on Node alone.
import { readdirSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fileURLToPath } from "node:url";
import { defineConfig, type TestProjectInlineConfiguration } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";

export const root = fileURLToPath(new URL(".", import.meta.url));

/** A test file that has one of these words changes what is global to its process. */
const FAKES =
  /\b(useFakeTimers|setSystemTime|stubGlobal|stubEnv|manualClock|useVirtualClock|vi\.mock|vi\.doMock)\b/;

/** The files that take longest. They start first, in this order, so that no run ends with one of them alone. */
const SLOWEST = [
  "lock/mutex",
  "lock/read-write",
  "cache/cache",
  "lock/semaphore",
  "work/counter/counter",
  "system/cloudflare",
  "system/older-runtimes",
  "system/simulation",
  "system/recovery",
  "system/cache",
  "system/work",
  "system/recipes",
  "system/clusters",
  "system/demo",
  "system/chaos",
  "system/edge",
];

class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId, project }: TestSpecification): number => {
      const at = SLOWEST.findIndex((name) => moduleId.endsWith(`/test/${name}.test.ts`));
      // Vitest keeps a process only if the next file in line can share it, so those files stay together.
      return at >= 0 ? at : SLOWEST.length + Number(project.config.isolate);
    };
    return (await super.sort(files)).sort((a, b) => rank(a) - rank(b));
  }
}

export const common = {
  reporters: ["dot"],
  // Many tests break a store on purpose, and the library logs that.
  silent: "passed-only" as const,
  globalSetup: ["test/fixtures/global-setup.ts"],
  setupFiles: ["test/fixtures/late-logs.ts"],
  sequence: { sequencer: SlowestFirst },
  testTimeout: 60_000,
  hookTimeout: 60_000,
  // Most tests wait on servers and terms, not on the processor.
  maxWorkers: 4,
  // Tests in flight share an event loop, so with many more a busy machine lets real leases lapse.
  maxConcurrency: 12,
};

/** The test files under `folder`, as paths from the root. */
function testFiles(folder: string): string[] {
  return readdirSync(join(root, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = `${folder}/${entry.name}`;
    if (entry.isDirectory()) return entry.name === "node_modules" ? [] : testFiles(path);
    return path.endsWith(".test.ts") ? [path] : [];
  });
}

/**
 * The tests outside test/system, as two projects. Starting a process and loading the clients takes longer than
 * most files do, so files take turns in a few processes. Only one that fakes a global gets its own.
 */
export function suites(...excluded: string[]): TestProjectInlineConfiguration[] {
  const exclude = ["**/node_modules/**", "test/system/**", ...excluded];
  const faking = testFiles("test").filter((file) => FAKES.test(readFileSync(join(root, file), "utf8")));
  return [
    {
      extends: true,
      test: {
        name: "suites",
        include: ["test/**/*.test.ts"],
        exclude: [...exclude, ...faking],
        isolate: false,
        setupFiles: ["test/fixtures/shared-process.ts"],
      },
    },
    { extends: true, test: { name: "suites-isolated", include: faking, exclude } },
  ];
}

export default defineConfig({
  esbuild: { target: "es2022" },
  test: {
    ...common,
    projects: [
      ...suites("**/*.workerd.test.ts"),
      {
        extends: true,
        test: {
          name: "system",
          include: ["test/system/**/*.test.ts"],
          testTimeout: 180_000,
          // Each of these files starts processes of its own, so fewer run at once, and after the suites.
          // In a file, fleets take turns: dozens of processes at once starve other files' clients past their deadlines.
          maxWorkers: 3,
          sequence: { groupOrder: 1 },
        },
      },
    ],
  },
});
