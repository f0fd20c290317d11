import { expect, test, vi } from "vitest";
import { drills } from "../chaos/drills.ts";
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

test.concurrent.each(Object.entries(drills))("%s", async (_, drill) => {
  const { failed, events } = await drill(1);
  expect(failed).toEqual({});
  expect(events).toBeGreaterThanOrEqual(3);
});
