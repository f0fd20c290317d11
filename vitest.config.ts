import { defineConfig } from "vitest/config";

export const common = {
  globalSetup: ["test/fixtures/global-setup.ts"],
  testTimeout: 60_000,
  hookTimeout: 60_000,
  // Tests in flight share an event loop, so with many more a busy machine lets real leases lapse.
  maxConcurrency: 12,
};

// *.test.ts runs on every runtime, *.host.test.ts on those with sockets and files, test/system on Node alone.
export default defineConfig({
  esbuild: { target: "es2022" },
  test: {
    reporters: ["dot"],
    // Most tests wait on servers and terms, not on the processor.
    maxWorkers: 3,
    projects: [
      {
        extends: true,
        test: {
          ...common,
          name: "suites",
          include: ["test/**/*.test.ts"],
          exclude: ["**/node_modules/**", "test/system/**"],
        },
      },
      {
        extends: true,
        test: { ...common, name: "system", include: ["test/system/**/*.test.ts"], testTimeout: 180_000 },
      },
    ],
  },
});
