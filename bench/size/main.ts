import { bundledSize } from "../../test/fixtures/bundle.ts";
import type { Report } from "../report.ts";

const method = `
Each row is a module that exports only what it names from the built package, bundled and minified by esbuild, then
gzipped at level 9. A store's client is left out. The rows share code, so they add up to more than the whole.`;

const PROGRAMS: [label: string, feature: string, store: string][] = [
  ["A throttle on Upstash", "createThrottle", "upstash"],
  ["A lock on Redis", "createLock", "redis"],
  ["A cache on Redis", "createCache", "redis"],
];

const IMPORTS: [names: string, from: string][] = [
  ["{ memoize }", "oncely"],
  ["{ createLock }", "oncely"],
  ["{ createCache }", "oncely"],
  ["{ createOnce }", "oncely"],
  ["{ createThrottle }", "oncely"],
  ["{ memoize, createLock, createCache, memoryStore }", "oncely"],
  ["*", "oncely"],
  ...["redis", "upstash", "memcached", "nats", "sqlite", "postgres", "cloudflare", "http", "otel"].map(
    (name): [string, string] => ["*", `oncely/${name}`],
  ),
  ["{ memoize }", "micro-memoize"],
  ["{ BentoCache }", "bentocache"],
];

const kilobytes = (module: string, folder?: string): string =>
  (bundledSize(module, folder) / 1000).toFixed(2);

export async function measure(): Promise<Report> {
  const programs = PROGRAMS.map(([label, feature, store]) => [
    label,
    `\`${feature}, ${store}Store\``,
    kilobytes(`export { ${feature} } from "oncely"; export { ${store}Store } from "oncely/${store}";`),
  ]);
  const imports = IMPORTS.map(([names, from]) => [
    from,
    names === "*" ? "everything" : `\`${names.slice(2, -2)}\``,
    kilobytes(`export ${names} from "${from}";`, from.startsWith("oncely") ? "." : "bench"),
  ]);
  return {
    method,
    tables: [
      { title: "A feature with its store", head: ["program", "import", "kB"], rows: programs },
      { title: "Each import alone", head: ["from", "import", "kB"], rows: imports },
    ],
    ratios: [],
  };
}
