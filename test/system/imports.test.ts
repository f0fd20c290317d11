import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";
import { expect, it } from "vitest";

/** Type-only imports count, so this reads the text, and not what a compiler leaves of it. */
function importsOf(file: string): string[] {
  const paths = readFileSync(file, "utf8").matchAll(/ from "(\.[^"]+)"/g);
  return [...paths].map(([, path = ""]) => join(dirname(file), path));
}

function filesOf(folder: string): string[] {
  const names = readdirSync(folder, { recursive: true, encoding: "utf8" });
  return names.filter((name) => name.endsWith(".ts")).map((name) => join(folder, name));
}

function findCircle(path: string[], cleared: Set<string>): string[] | undefined {
  const file = path.at(-1) as string;
  if (path.indexOf(file) < path.length - 1) return path;
  if (cleared.has(file)) return undefined;
  for (const imported of importsOf(file)) {
    const circle = findCircle([...path, imported], cleared);
    if (circle) return circle;
  }
  cleared.add(file);
  return undefined;
}

it.each(["memo", "lazy"])("src/%s imports only itself and support, with no circle", (feature) => {
  const files = filesOf(join("src", feature));
  const folders = files.flatMap(importsOf).map((file) => relative("src", file).split(/[\\/]/)[0]);
  expect(new Set(folders)).toEqual(new Set([feature, "support"]));
  const cleared = new Set<string>();
  expect(files.map((file) => findCircle([file], cleared)).find(Boolean)).toBeUndefined();
});
