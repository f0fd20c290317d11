// The last step of `npm run build`. Node and TypeScript take a file's format from the nearest package.json,
// and bundlers its `sideEffects`.
// `bun add --trust` runs the build without the dev dependencies, so this is plain JavaScript.
import { writeFileSync } from "node:fs";

const manifest = { type: "commonjs", sideEffects: false };
writeFileSync(new URL("../dist/commonjs/package.json", import.meta.url), `${JSON.stringify(manifest)}\n`);
