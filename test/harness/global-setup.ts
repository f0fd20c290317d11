import type { TestProject } from "vitest/node";
import type { Urls } from "./servers.ts";

declare module "vitest" {
  interface ProvidedContext {
    urls: Urls;
    /** Limits the suites to some backends, as in `ONCELY_TEST_BACKENDS=memory,redis`. */
    only: string[] | undefined;
  }
}

/** `npm test` starts the servers once for all runtimes. Under a bare `vitest`, they start here. */
export default async function setup(project: TestProject): Promise<(() => Promise<void>) | undefined> {
  const shared = process.env.ONCELY_TEST_URLS;
  const servers = shared ? undefined : await (await import("./servers.ts")).startAll();
  project.provide("urls", servers?.urls ?? JSON.parse(shared as string));
  project.provide("only", process.env.ONCELY_TEST_BACKENDS?.split(","));
  return servers?.stop;
}
