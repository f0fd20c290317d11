import { expect, inject, test } from "vitest";
import { startChild } from "../fixtures/processes.ts";

const writer = new URL("../adapters/fixtures/writer.ts", import.meta.url);

test.each(["node24", "bun", "deno"])("on %s, every acknowledged write survives kill -9", async (runtime) => {
  const file = `${new URL(inject("urls").sqlite).pathname}/${crypto.randomUUID()}.db`;
  const check: string[] = [];
  for (let round = 0; round < 4; round++) {
    const child = startChild(writer, { file, round }, runtime);
    await child.waitFor((key) => key === `${round}:5`);
    child.signal("SIGKILL");
    await child.ended;
    check.push(...child.messages);
  }
  const reader = startChild(writer, { file, check }, runtime);
  await reader.ended;
  expect(reader.messages).toEqual([{ missing: [], integrity: "ok" }]);
});
