import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, inject, test } from "vitest";
import { programs } from "../../scripts/runtimes.ts";
import { freePort } from "../fixtures/servers.ts";

const run = promisify(execFile);
const MAIN = "examples/demo/main.ts";

/** As `npm run demo` starts it. */
const demoByTsx = (...args: string[]) => run(process.execPath, ["--import=tsx", MAIN, ...args]);
/** Node 24 reads TypeScript itself, and starts the demo's five processes in a fraction of the time. */
const demo = (...args: string[]) => run(programs.node24, [MAIN, ...args]);

test.each(["memory", "redis", "memcached", "nats", "postgres"])(
  "the demo counts one load per page and no lost update on %s",
  async (name) => {
    const start = name === "postgres" ? demoByTsx : demo;
    const { stdout, stderr } = await (name === "memory" ? start() : start(inject("urls")[name]));
    const counts = [...stdout.matchAll(/oncely: +(\d+)/g)].map(([, count]) => Number(count));
    expect(counts).toEqual([400, 4, expect.toSatisfy((lost) => lost > 0), 0]);
    expect(stdout).toMatch(/with memoize: +4 loads/);
    expect(stderr).not.toContain("oncely");
  },
);

test("the demo says so when its server is not there", async () => {
  await expect(demo(`redis://127.0.0.1:${await freePort()}`)).rejects.toThrow(
    "The demo failed: connect ECONNREFUSED",
  );
});
