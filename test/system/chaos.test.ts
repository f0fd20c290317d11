import { expect, test, vi } from "vitest";
import { storm } from "../chaos/fixtures/storm.ts";
import { scenarios } from "../chaos/scenarios.ts";

vi.setConfig({ maxConcurrency: 4 });

test.concurrent.each(Object.keys(scenarios))("%s", async (name) => {
  const { history, failed } = await storm(name, 1);
  expect(failed).toEqual({});
  const kinds = new Set(history.map(({ type }) => type));
  expect([...kinds]).toEqual(
    expect.arrayContaining([
      "held",
      "served",
      "replaced",
      "flushed",
      "numbered",
      "handled",
      "result",
      "waiting",
      "tick answered",
    ]),
  );
});
