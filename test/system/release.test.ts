// Each release, built from its commit, against the working tree: on one store, and under a user's program.
import { execFile, execFileSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { pathToFileURL } from "node:url";
import { promisify } from "node:util";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { type Child, runtimeFor, startChild } from "../fixtures/processes.ts";
import { exportedNames, importedNames } from "./fixtures/release/names.ts";
import { buildRelease, releases, tsc } from "./fixtures/release/releases.ts";
import { LEADERS, scenarios } from "./fixtures/release/scenarios/mod.ts";

const urls = inject("urls");
const scratch = mkdtempSync(join(tmpdir(), "oncely-"));
afterAll(() => rmSync(scratch, { recursive: true }));

/** What tsc has to say about `program`, in a project that has the package in `folder` installed. */
async function compile(program: string, folder: string, experimentalDecorators: boolean): Promise<string> {
  const project = mkdtempSync(join(scratch, "project-"));
  const compilerOptions = {
    strict: true,
    // So that a name cannot be imported only to be counted.
    noUnusedLocals: true,
    noEmit: true,
    skipDefaultLibCheck: true,
    module: "nodenext",
    target: "es2022",
    types: [],
    experimentalDecorators,
  };
  cpSync(program, project, { recursive: true });
  writeFileSync(join(project, "package.json"), JSON.stringify({ type: "module" }));
  writeFileSync(join(project, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  mkdirSync(join(project, "node_modules"));
  symlinkSync(resolve(folder), join(project, "node_modules/oncely"));
  return promisify(execFile)(tsc, [], { cwd: project }).then(
    ({ stdout }) => stdout,
    ({ message, stdout }) => stdout || message,
  );
}

// Outside any hook, so that a missing commit fails the file, and no test shows as skipped.
for (const release of releases) buildRelease(release, join(scratch, release.version));

describe.each(releases)("release $version", ({ version }) => {
  const folder = join(scratch, version);

  describe.each([
    { adapter: "redis", url: urls.redis },
    { adapter: "nats", url: `${urls.nats}/${crypto.randomUUID()}` },
    { adapter: "sqlite", url: `${urls.sqlite}/${crypto.randomUUID()}.db` },
  ])("beside the working tree on $adapter", ({ adapter, url }) => {
    let child: Child;
    beforeAll(() => {
      const script = new URL("./fixtures/release/side-by-side.ts", import.meta.url);
      child = startChild(script, { folder, adapter, url }, runtimeFor(url));
      return () => child.ended;
    });

    const runs = Object.keys(scenarios).flatMap((title) => LEADERS.map((leader) => [title, leader]));
    test.each(runs)("%s, with %s first", async (title, leader) => {
      const { error } = await child.waitFor(
        (message) => message.title === title && message.leader === leader,
      );
      expect(error).toBeNull();
    });
  });

  describe("a program written against it", () => {
    const program = join("test/system/fixtures/release", version);

    test("imports every name that it exported", () => {
      const imported = readdirSync(program).flatMap((file) => importedNames(join(program, file)));
      expect(new Set(imported)).toEqual(new Set(exportedNames(folder)));
    });

    describe.each([false, true])("with experimentalDecorators %s", (experimentalDecorators) => {
      test.each([
        ["the release", folder],
        ["the working tree's build", "."],
      ])("compiles against %s", async (_, installed) => {
        expect(await compile(program, installed, experimentalDecorators)).toBe("");
      });
    });
  });
});

describe("without the history, the failure names the commit and the remedy", () => {
  const [release] = releases;
  const remedy = new RegExp(`does not have commit ${release.commit}.*"git fetch --unshallow"`);

  test("in a shallow clone, where that remedy works", () => {
    const [clone, folder] = [join(scratch, "shallow"), join(scratch, "from-shallow")];
    execFileSync("git", ["clone", "--quiet", "--no-checkout", "--depth=1", pathToFileURL(".").href, clone]);
    expect(() => buildRelease(release, folder, clone)).toThrow(remedy);
    execFileSync("git", ["fetch", "--quiet", "--unshallow"], { cwd: clone });
    buildRelease(release, folder, clone);
    expect(readdirSync(join(folder, "dist"))).toContain("mod.js");
  });

  test("in an unpacked tarball", () => {
    const unpacked = mkdtempSync(join(scratch, "tarball-"));
    expect(() => buildRelease(release, join(scratch, "from-tarball"), unpacked)).toThrow(remedy);
  });
});
