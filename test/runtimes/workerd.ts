// Runs a Worker in real workerd. It lives here to resolve miniflare from this folder's packages.
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { Miniflare } from "miniflare";
import { programs } from "../../scripts/runtimes.ts";

export interface WorkerOptions {
  /** The newest workerd, or the older one that miniflare brings. They fail differently when a request ends. */
  build?: "newest" | "bundled";
  hasNodeCompat?: boolean;
  bindings?: Record<string, string>;
}

export async function startWorker(
  script: URL,
  { build = "newest", hasNodeCompat = false, bindings }: WorkerOptions,
): Promise<{ url: URL; stop(): Promise<void> }> {
  const { outputFiles } = buildSync({
    entryPoints: [fileURLToPath(script)],
    bundle: true,
    write: false,
    format: "esm",
    target: "es2022",
    conditions: ["workerd"],
    external: ["cloudflare:*"],
  });
  if (build === "newest") process.env.MINIFLARE_WORKERD_PATH = programs.workerd;
  else delete process.env.MINIFLARE_WORKERD_PATH;
  const miniflare = new Miniflare({
    modules: [{ type: "ESModule", path: "worker.js", contents: outputFiles[0]?.text }],
    compatibilityDate: "2026-04-01",
    compatibilityFlags: hasNodeCompat ? ["nodejs_compat"] : [],
    bindings,
    host: "127.0.0.1",
    cf: false,
    // workerd warns each time that something wakes a request that has ended, which these tests do on purpose.
    handleStructuredLogs({ level, message }) {
      if (level === "error") console.error(message);
    },
    // Straight to the Worker, so that a client that hangs up cancels its request.
    unsafeDirectSockets: [{ host: "127.0.0.1" }],
  });
  await miniflare.ready;
  return { url: await miniflare.unsafeGetDirectURL(), stop: () => miniflare.dispose() };
}
