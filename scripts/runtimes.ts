import { fileURLToPath } from "node:url";

const installed = (name: string): string =>
  fileURLToPath(new URL(`../test/runtimes/node_modules/.bin/${name}`, import.meta.url));

/** The programs that test/runtimes/package.json installs. */
export const programs: Record<"bun" | "deno" | "node24" | "workerd" | "publint" | "attw", string> = {
  bun: installed("bun"),
  deno: installed("deno"),
  node24: installed("node"),
  workerd: installed("workerd"),
  publint: installed("publint"),
  attw: installed("attw"),
};
