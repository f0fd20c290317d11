import { bundledSize } from "../../test/fixtures/bundle.ts";
import type { Report } from "../report.ts";

const method = `
Each row is a module that exports only what it names, bundled and minified by esbuild, then gzipped at level 9.
An adapter's row leaves out its client. The rows share code, so they add up to more than the whole.`;

const IMPORTS: [names: string, from: string][] = [
  ["{ memoize }", "../mod.ts"],
  ["{ createLock }", "../mod.ts"],
  ["{ createCache }", "../mod.ts"],
  ["{ createOnce }", "../mod.ts"],
  ["{ createThrottle }", "../mod.ts"],
  ["{ memoize, createLock, createCache, memoryStore }", "../mod.ts"],
  ["*", "../mod.ts"],
  ...["redis", "upstash", "memcached", "nats", "sqlite", "postgres", "cloudflare"].map(
    (name): [string, string] => ["*", `../adapters/${name}.ts`],
  ),
  ["{ memoize }", "micro-memoize"],
  ["{ BentoCache }", "bentocache"],
];

export async function measure(): Promise<Report> {
  const rows = IMPORTS.map(([names, from]) => [
    from.replace(/^\.\.\/(mod|adapters)(.*)\.ts$/, "oncely$2"),
    names === "*" ? "everything" : `\`${names.slice(2, -2)}\``,
    (bundledSize(`export ${names} from "${from}";`, "bench") / 1000).toFixed(2),
  ]);
  return {
    method,
    tables: [{ title: "Minified and gzipped", head: ["from", "import", "kB"], rows }],
    ratios: [],
  };
}
