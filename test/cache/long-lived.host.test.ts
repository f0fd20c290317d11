// What holds only where work outlives its request. On an edge runtime nothing waits in line, and a silent load has vanished.
import { expect, it, vi } from "vitest";
import { createCache, memoryStore } from "../../mod.ts";
import { pass, stall, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";
import { busyStore } from "./fixtures/busy-store.ts";

useVirtualClock();

it("deleteTags sends no more at once than a busy store can answer in time", async () => {
  const cache = createCache({ ...busyStore(250).connect(), publish: undefined }, "test");
  const deleting = track(cache.deleteTags(Array.from({ length: 1400 }, (_, at) => `tag ${at}`)));
  await pass(12_000);
  expect(deleting.state).toBe("resolved");
});

it("a loader that blocks the event loop past its lease is not replaced for ever", async () => {
  const cache = createCache(memoryStore(), "test");
  const blocking = vi.fn(() => {
    stall(6000);
    return new Promise((resolve) => setTimeout(resolve, 15, "value"));
  });
  for (let request = 0; request < 10; request++) {
    track(cache.fetch("k", blocking));
    await pass(10);
  }
  expect([blocking.mock.calls.length, await cache.get("k")]).toEqual([2, "value"]);
});
