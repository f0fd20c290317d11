// npm run test:quick: the tests that need no sockets or files, on Node and in memory.
import { defineConfig } from "vitest/config";
import { common, suites } from "./vitest.config.ts";

export default defineConfig({
  esbuild: { target: "es2022" },
  test: {
    ...common,
    globalSetup: [],
    // "minimal" has only the required operations, so it takes the compare-and-swap path of most real stores.
    provide: { only: ["memory", "minimal"] },
    projects: suites("**/*.host.test.ts", "**/*.workerd.test.ts"),
  },
});
