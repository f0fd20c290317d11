import { describe, expect, test } from "vitest";
import { createThrottle, TimeoutError } from "../../../mod.ts";
import { backends } from "../../fixtures/backends.ts";
import { until } from "../../fixtures/events.ts";
import { intercept, resending } from "../../fixtures/intercept.ts";

const HOUR = 3_600_000;
const HOURLY = { period: HOUR, burst: 6 };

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
    const throttle = createThrottle(backend.store(), "mail", { period: "1h", count: 3600, burst: 1 });
    const started = performance.now();
    await expect(throttle.run("key", () => Promise.reject(new Error("mine")))).rejects.toThrow("mine");
    await until(async () => (await throttle.run("key", () => {})).ran);
    expect(performance.now() - started).toBeGreaterThanOrEqual(999);
  });

  test("gives exactly its burst to racing callers whose requests are all resent", async () => {
    const handles = backend.fleet(4).map((store) => createThrottle(resending(store), "api", HOURLY));
    const answers = await Promise.all(Array.from({ length: 20 }, (_, at) => handles[at % 4].take("key")));
    const allowed = answers.filter(({ allowed }) => allowed).map(({ remaining }) => remaining);
    expect(allowed.sort()).toEqual([0, 1, 2, 3, 4, 5]);
  });

  test("spends a cost, and nothing on a refusal or a peek, until it is reset", async () => {
    const [api, other] = backend.fleet(2).map((store) => createThrottle(store, "api", HOURLY));
    const hours = (count: number) => expect.toSatisfy((ms) => Math.abs(ms / HOUR - count) < 0.02);
    const whole = { allowed: true, remaining: 6, retryIn: 0, resetIn: 0 };
    expect(await other.peek(7)).toEqual(whole);
    expect(await api.take(7, { cost: 4 })).toEqual({
      allowed: true,
      remaining: 2,
      retryIn: 0,
      resetIn: hours(4),
    });
    const refusal = { allowed: false, remaining: 2, retryIn: hours(3), resetIn: hours(4) };
    expect([await other.take("7", { cost: 5 }), await api.peek(7, { cost: 5 })]).toEqual([refusal, refusal]);
    expect(await other.take(7, { cost: 2 })).toMatchObject({ allowed: true, remaining: 0 });
    await api.reset(7);
    expect([await other.peek(7), (await other.take(7, { cost: 6 })).allowed]).toEqual([whole, true]);
  });

  test("lets waiters in two processes go at its pace", async () => {
    const handles = backend.fleet(2).map((store) => createThrottle(store, "api", { period: 150, burst: 2 }));
    const started = performance.now();
    await Promise.all([0, 1, 0].map((at) => handles[at].wait("key")));
    expect(performance.now() - started).toBeGreaterThanOrEqual(149);
  });

  test("spends nothing on a wait that times out, or is aborted while its turn is on the way", async () => {
    const [here, there] = backend.fleet(2);
    const api = createThrottle(there, "api", HOURLY);
    await api.take("key", { cost: 3 });
    await expect(api.wait("key", { cost: 4, timeout: 20 })).rejects.toThrow(TimeoutError);
    const controller = new AbortController();
    let writes = 0;
    const aborting = intercept(here, async ({ method }, send) => {
      const reply = await send();
      if (reply && (method === "native" || method === "compareAndSwap") && ++writes === 1)
        controller.abort("gone");
      return reply;
    });
    const waiting = createThrottle(aborting, "api", HOURLY).wait("key", {
      cost: 2,
      signal: controller.signal,
    });
    await expect(waiting).rejects.toBe("gone");
    await until(() => writes === 2);
    expect((await api.peek("key")).remaining).toBe(3);
  });
});
