// Runs a Worker in real workerd. It lives here to resolve miniflare from this folder's packages.
import { fileURLToPath, pathToFileURL } from "node:url";
import { buildSync } from "esbuild";
import { kCurrentWorker, Miniflare, type WorkerOptions as MiniflareOptions } from "miniflare";
import { programs } from "../../scripts/runtimes.ts";

export interface WorkerOptions
  extends Pick<MiniflareOptions, "durableObjects" | "d1Databases" | "kvNamespaces" | "compatibilityDate"> {
  /** The newest workerd, or the older one that miniflare brings. They fail differently when a request ends. */
  build?: "newest" | "bundled";
  hasNodeCompat?: boolean;
  bindings?: Record<string, string>;
  /** Keeps objects and databases in this folder, for a later Worker to find. */
  folder?: string;
}

export interface Worker {
  url: URL;
  /** Its bindings, as proxies that this process can call. */
  // biome-ignore lint/suspicious/noExplicitAny: each binding has its own type
  env(): Promise<any>;
  stop(): Promise<void>;
}

/** A script and all that it imports, as miniflare takes it. */
export function modulesOf(script: URL): { type: "ESModule"; path: string; contents: string }[] {
  const { outputFiles } = buildSync({
    entryPoints: [fileURLToPath(script)],
    bundle: true,
    write: false,
    format: "esm",
    target: "es2022",
    conditions: ["workerd"],
    external: ["cloudflare:*", "node:*"],
  });
  return [{ type: "ESModule", path: "worker.js", contents: outputFiles[0]?.text as string }];
}

/** Starts the Worker that a wrangler configuration describes, as wrangler reads it. */
export async function startConfigured(config: URL): Promise<Worker> {
  const { unstable_getMiniflareWorkerOptions: read } = await import("wrangler");
  const { main = "", workerOptions } = read(fileURLToPath(config));
  const { durableObjects, d1Databases, compatibilityDate } = workerOptions;
  return startWorker(pathToFileURL(main), { durableObjects, d1Databases, compatibilityDate });
}

export async function startWorker(
  script: URL,
  { build = "newest", hasNodeCompat = false, folder, ...others }: WorkerOptions,
): Promise<Worker> {
  if (build === "newest") process.env.MINIFLARE_WORKERD_PATH = programs.workerd;
  else delete process.env.MINIFLARE_WORKERD_PATH;
  const miniflare = new Miniflare({
    modules: modulesOf(script),
    compatibilityDate: "2026-04-01",
    compatibilityFlags: hasNodeCompat ? ["nodejs_compat"] : [],
    serviceBindings: { SELF: kCurrentWorker },
    ...others,
    defaultPersistRoot: folder,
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
  return {
    url: await miniflare.unsafeGetDirectURL(),
    env: () => miniflare.getBindings(),
    stop: () => miniflare.dispose(),
  };
}
