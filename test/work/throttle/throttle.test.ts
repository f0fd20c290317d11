import { describe, expect, test } from "vitest";
import { createThrottle } from "../../../mod.ts";
import { backends } from "../../fixtures/backends.ts";
import { until } from "../../fixtures/events.ts";
import { resending } from "../../fixtures/intercept.ts";

describe.concurrent.each(backends)("a throttle on $name", (backend) => {
  test("runs once an hour across the fleet, per name and key", async () => {
    const stores = backend.fleet(6).map(resending);
    const results = await Promise.all(
      stores.map((store) => createThrottle(store, "a").run("b:c", () => "sent")),
    );
    expect(results.filter(({ ran }) => ran)).toEqual([{ ran: true, value: "sent" }]);
    for (const { retryIn } of results.filter(({ ran }) => !ran))
      expect(retryIn / 3_600_000).toBeCloseTo(1, 1);
    expect(await createThrottle(stores[0], "a").run("d", () => 1)).toEqual({ ran: true, value: 1 });
    expect(await createThrottle(stores[0], "a:b").run("c", () => 1)).toEqual({ ran: true, value: 1 });
  });

  test("spends a turn on work that throws, and gives the next after period / count", async () => {
    const throttle = createThrottle(backend.store(), "mail", { period: "1h", count: 3600 });
    const started = performance.now();
    await expect(throttle.run("key", () => Promise.reject(new Error("mine")))).rejects.toThrow("mine");
    await until(async () => (await throttle.run("key", () => {})).ran);
    expect(performance.now() - started).toBeGreaterThanOrEqual(999);
  });
});
