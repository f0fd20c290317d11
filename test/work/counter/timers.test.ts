import { expect, test, vi } from "vitest";
import { createCounter, memoryStore } from "../../../mod.ts";
import { never, pass, useVirtualClock } from "../../support/fixtures/virtual-clock.ts";

useVirtualClock();

test("a later add replaces a timer that was lost", async () => {
  const flush = vi.fn();
  const views = createCounter(memoryStore(), "views", { flush, delay: 100 });
  await views.add("a");
  vi.clearAllTimers();
  await pass(1200);
  await views.add("a");
  await pass(100);
  expect(flush).toHaveBeenCalledExactlyOnceWith(expect.objectContaining({ delta: 2 }));
});

test("sixteen flushes that hang hold up the other keys for 30 s", async () => {
  const saved: string[] = [];
  const flush = ({ key }: { key: string }) => (key === "healthy" ? saved.push(key) : never());
  const views = createCounter(memoryStore(), "views", { flush, delay: 100 });
  for (let at = 0; at < 16; at++) await views.add(`${at}`);
  await pass(100);
  await views.add("healthy");
  await pass(29_000);
  expect(saved).toEqual([]);
  await pass(2000);
  expect(saved).toEqual(["healthy"]);
});

test("an add under new fake timers does not wait for a timer of the old ones", async () => {
  const flush = vi.fn();
  const views = createCounter(memoryStore(), "views", { flush, delay: 100 });
  await views.add("a");
  vi.useRealTimers();
  vi.useFakeTimers();
  await views.add("a");
  await pass(200);
  expect(flush).toHaveBeenCalledExactlyOnceWith(expect.objectContaining({ delta: 2 }));
});
