import { execFile } from "node:child_process";
import { promisify } from "node:util";
import { expect, test } from "vitest";

test("test:quick's configuration runs a suite in memory, with no program on the PATH", async () => {
  const vitest = ["node_modules/vitest/vitest.mjs", "run", "--config=vitest.quick.config.ts"];
  const args = [...vitest, "--reporter=json", "test/map/schema"];
  const { stdout } = await promisify(execFile)(process.execPath, args, { env: { PATH: "" } });
  const { success, testResults } = JSON.parse(stdout);
  const suites = testResults[0].assertionResults.flatMap(({ ancestorTitles }) => ancestorTitles);
  expect([success, new Set(suites)]).toEqual([true, new Set(["on 'memory'", "on 'minimal'"])]);
});
