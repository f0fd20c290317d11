import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, inject, test } from "vitest";
import { freePort } from "../fixtures/servers.ts";

const demo = (...args: string[]) =>
  promisify(execFile)(process.execPath, ["--import=tsx", "examples/demo/main.ts", ...args]);

test.each(["memory", "redis", "memcached", "nats", "postgres"])(
  "the demo counts one load per page and no lost update on %s",
  async (name) => {
    const { stdout } = await (name === "memory" ? demo() : demo(inject("urls")[name]));
    const counts = [...stdout.matchAll(/oncely: +(\d+)/g)].map(([, count]) => Number(count));
    expect(counts).toEqual([400, 4, expect.toSatisfy((lost) => lost > 0), 0]);
    expect(stdout).toMatch(/with memoize: +4 loads/);
  },
);

test("the demo says so when its server is not there", async () => {
  await expect(demo(`redis://127.0.0.1:${await freePort()}`)).rejects.toThrow(
    "The demo failed: connect ECONNREFUSED",
  );
});
