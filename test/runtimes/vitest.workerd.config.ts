import { fileURLToPath } from "node:url";
import { cloudflareTest } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";
import { common } from "../../vitest.config.ts";

export default defineConfig({
  root: fileURLToPath(new URL("../..", import.meta.url)),
  plugins: [
    cloudflareTest({ miniflare: { compatibilityDate: "2026-04-01", compatibilityFlags: ["nodejs_compat"] } }),
  ],
  esbuild: { target: "es2022" },
  test: {
    ...common,
    maxWorkers: 3,
    include: ["test/**/*.test.ts"],
    exclude: ["**/node_modules/**", "test/system/**", "**/*.host.test.ts"],
  },
});
