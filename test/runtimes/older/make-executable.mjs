// Deno's binary comes without its execute bit. npm also passes over an optional package that fails to
// download, so this fails the install, to be tried again, if a binary for this machine is missing.
import { chmodSync, readFileSync } from "node:fs";

const PROGRAMS = { bun: "bin/bun", deno: "deno", node: "bin/node" };

const { optionalDependencies } = JSON.parse(readFileSync("package.json", "utf8"));
for (const name of Object.keys(optionalDependencies)) {
  if (!name.endsWith(`-${process.platform}-${process.arch}`)) continue;
  const [runtime] = name.split("-");
  chmodSync(`node_modules/${name}/${PROGRAMS[runtime]}`, 0o755);
}
