// Each release, built from its commit, beside the working tree on one store.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readdirSync, rmSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { pathToFileURL } from "node:url";
import { afterAll, beforeAll, describe, expect, inject, test } from "vitest";
import { admin, freshName, open } from "../adapters/postgres/fixtures/database.ts";
import { type Child, runtimeFor, startChild } from "../fixtures/processes.ts";
import { buildRelease, releases } from "./fixtures/release/releases.ts";
import { LEADERS, scenarios } from "./fixtures/release/scenarios/mod.ts";

const urls = inject("urls");
const scratch = mkdtempSync(join(tmpdir(), "oncely-"));
afterAll(() => rmSync(scratch, { recursive: true }));

// Outside any hook, so that a missing commit fails the file, and no test shows as skipped.
for (const release of releases) buildRelease(release, join(scratch, release.version));

// A database that 0.2.0 has used. postgres-tools.test.ts has the one that the working tree has used first.
const database = freshName();
await admin.query(`CREATE DATABASE ${database}`);
const withOlderTable = urls.postgres.replace(/postgres$/, database);
const older = await import(
  /* @vite-ignore */ pathToFileURL(join(scratch, "0.2.0/dist/adapters/postgres.js")).href
);
await older.postgresStore((await open("postgres", withOlderTable)).client).get("key");

describe.each(releases)("release $version", ({ version, adapters }) => {
  const folder = join(scratch, version);
  const places = {
    redis: urls.redis,
    nats: `${urls.nats}/${crypto.randomUUID()}`,
    sqlite: `${urls.sqlite}/${crypto.randomUUID()}.db`,
    postgres: withOlderTable,
  };

  describe.each(adapters)("beside the working tree on %s", (adapter) => {
    const url = places[adapter];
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
