// node scripts/point-bun.mjs built|sources
// Sets what package.json exports to Bun. `npm pack` runs this before and after it packs: the tarball gives Bun the built
// files, which load faster, but the repository must give it the sources, as `bun add` does not build a package from git.
import { readFileSync, writeFileSync } from "node:fs";

const condition = { built: "default", sources: "types@>=5.0" }[process.argv[2]];
if (!condition) throw new Error('Pass "built" or "sources"');

const manifest = JSON.parse(readFileSync("package.json", "utf8"));
for (const entry of Object.values(manifest.exports)) {
  if (!entry.bun) continue;
  // Bun can require an ES module, so it has one copy for both.
  entry.bun = entry[condition];
  entry.require.bun = entry[condition];
}
writeFileSync("package.json", `${JSON.stringify(manifest, undefined, 2)}\n`);
