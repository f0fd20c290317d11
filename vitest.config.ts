// *.test.ts can run on every runtime, *.host.test.ts on those with sockets and files, *.workerd.test.ts in workerd,
// and test/system on Node alone. test/selection.ts says which of them each runtime does run.
import { defineConfig, type TestProjectInlineConfiguration } from "vitest/config";
import { BaseSequencer, type TestSpecification } from "vitest/node";
import { olderRuntimes, type Runtime } from "./scripts/runtimes.ts";
import { filesAt, filesWith, perRuntimeFiles, selection, slowFiles, testFiles } from "./test/selection.ts";

/** A test file that has one of these words changes what is global to its process. */
const FAKES =
  /\b(useFakeTimers|setSystemTime|stubGlobal|stubEnv|manualClock|useVirtualClock|vi\.mock|vi\.doMock)\b/;

/** The files that take longest. They start first, in this order, so that no run ends with one of them alone. */
const SLOWEST = filesAt(
  "adapters/postgres/connections",
  "lock/mutex",
  "adapters/postgres/assert-held",
  "adapters/eviction",
  "cache/cache",
  "lock/read-write",
  "lock/semaphore",
  "work/counter/counter",
  "system/postgres-load",
  "system/planted-simulation",
  "system/older-runtimes",
  "system/cloudflare",
  "system/recovery",
  "system/demo",
  "system/chaos",
  "system/work.",
  "system/edge",
  "system/clusters",
  "system/recipes",
  "system/cache",
  "system/simulation-seeds",
  "system/leaks",
  "system/brief-processes",
  "system/lock-processes",
  "system/release",
);

class SlowestFirst extends BaseSequencer {
  override async sort(files: TestSpecification[]): Promise<TestSpecification[]> {
    const rank = ({ moduleId, project }: TestSpecification): number => {
      const at = SLOWEST.findIndex((file) => moduleId.endsWith(`/${file}`));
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

/**
 * The tests outside test/system, as two projects. Starting a process and loading the clients takes longer than
 * most files do, so files take turns in a few processes. Only one that fakes a global gets its own.
 */
export function suites(...excluded: string[]): TestProjectInlineConfiguration[] {
  const exclude = ["test/system/**", ...excluded];
  const files = selection?.files ?? testFiles;
  const faking = filesWith(FAKES).filter((file) => files.includes(file));
  return [
    {
      extends: true,
      test: {
        name: "suites",
        include: files,
        exclude: [...exclude, ...faking],
        isolate: false,
        setupFiles: ["test/fixtures/shared-process.ts"],
      },
    },
    { extends: true, test: { name: "suites-isolated", include: faking, exclude } },
  ];
}

function system(name: string, include: string[], runtimes: Runtime[]): TestProjectInlineConfiguration {
  return {
    extends: true,
    test: {
      name,
      include,
      provide: { runtimes },
      testTimeout: 180_000,
      // Each of these files starts processes of its own, so fewer run at once, and after the suites.
      // In a file, fleets take turns: dozens of processes at once starve other files' clients past their deadlines.
      maxWorkers: 3,
      sequence: { groupOrder: 1 },
    },
  };
}

export default defineConfig({
  esbuild: { target: "es2022" },
  test: {
    ...common,
    projects: [
      ...suites("**/*.workerd.test.ts"),
      system(
        "system",
        filesAt("system/").filter((file) => !slowFiles.includes(file)),
        ["node", "bun", "deno"],
      ),
      system("slow", [...slowFiles, ...(olderRuntimes.length > 0 ? perRuntimeFiles : [])], olderRuntimes),
    ],
  },
});
