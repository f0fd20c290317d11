// Installs the npm packages of each folder named, all at once, unless they already match its lockfile.
// It runs before any package is there, so it is plain JavaScript.
import { spawn } from "node:child_process";
import { createHash } from "node:crypto";
import { once } from "node:events";
import { existsSync, mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";

/** @param {string} folder */
async function install(folder) {
  const wanted = createHash("sha256")
    .update(readFileSync(join(folder, "package-lock.json")))
    .digest("hex");
  const stamp = join(folder, "node_modules", ".installed");
  if (existsSync(stamp) && readFileSync(stamp, "utf8") === wanted) return;
  console.log(`Installing the packages of ${join(folder, "package.json")}`);
  const npm = spawn("npm", ["ci", "--include=dev", "--no-audit", "--no-fund"], {
    cwd: folder,
    stdio: "inherit",
    shell: process.platform === "win32",
  });
  const [status] = await once(npm, "exit");
  if (status !== 0) {
    process.exitCode = status ?? 1;
    return;
  }
  // A folder of optional packages may have none for this platform.
  mkdirSync(dirname(stamp), { recursive: true });
  writeFileSync(stamp, wanted);
}

await Promise.all(process.argv.slice(2).map(install));
