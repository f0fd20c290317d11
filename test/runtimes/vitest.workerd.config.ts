import { cloudflareTest } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";
import { common, root, suites } from "../../vitest.config.ts";

export default defineConfig({
  root,
  plugins: [
    cloudflareTest({ miniflare: { compatibilityDate: "2026-04-01", compatibilityFlags: ["nodejs_compat"] } }),
  ],
  esbuild: { target: "es2022" },
  test: { ...common, projects: suites("**/*.host.test.ts") },
});
