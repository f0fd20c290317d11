import { cloudflareTest } from "@cloudflare/vitest-pool-workers";
import { defineConfig } from "vitest/config";
import { common, suites } from "../../vitest.config.ts";
import { root } from "../selection.ts";
import { modulesOf } from "./workerd.ts";

const compatibilityDate = "2026-04-01";
const inObjects = (className: string, useSQLite = true) => ({ className, useSQLite, scriptName: "objects" });

/** workerd cannot load these as they are published, so they are bundled first. */
const OPENTELEMETRY = ["api", "context-async-hooks", "sdk-metrics", "sdk-trace-base"].map(
  (name) => `@opentelemetry/${name}`,
);

export default defineConfig({
  root,
  plugins: [
    cloudflareTest({
      miniflare: {
        compatibilityDate,
        compatibilityFlags: ["nodejs_compat"],
        d1Databases: ["DB", "SPARE_DB", "PLANS_DB"],
        kvNamespaces: ["KV"],
        durableObjects: {
          ONCELY: inObjects("OncelyObject"),
          WITHOUT_SQL: inObjects("WithoutSql", false),
          SOMEONE_ELSE: inObjects("SomeoneElse"),
        },
        // In a Worker of its own, the object shares no module with the tests.
        workers: [
          {
            name: "objects",
            compatibilityDate,
            modules: modulesOf(new URL("../fixtures/object-worker.ts", import.meta.url)),
          },
        ],
      },
    }),
  ],
  esbuild: { target: "es2022" },
  test: {
    ...common,
    deps: {
      optimizer: { ssr: { enabled: true, include: OPENTELEMETRY, exclude: ["async_hooks", "events"] } },
    },
    projects: suites("**/*.host.test.ts"),
  },
});
