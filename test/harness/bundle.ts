import { fileURLToPath } from "node:url";
import { gzipSync } from "node:zlib";
import { buildSync } from "esbuild";

/** The bytes that a module takes once bundled, minified and gzipped. `folder` is relative to the project. */
export function bundledSize(module: string, folder = "."): number {
  const { outputFiles } = buildSync({
    stdin: { contents: module, resolveDir: fileURLToPath(new URL(`../../${folder}`, import.meta.url)) },
    bundle: true,
    minify: true,
    format: "esm",
    platform: "node",
    mainFields: ["module", "main"],
    target: "es2022",
    write: false,
  });
  return gzipSync(outputFiles[0]?.contents as Uint8Array, { level: 9 }).length;
}
