import { describe, expect, it, onTestFinished, vi } from "vitest";
import { memoize, TimeoutError } from "../../mod.ts";
import { counter, MINUTE, manualCalls, manualClock } from "./fixtures/rig.ts";

describe("a ttl function", () => {
  it("gives each value its own ttl, from the value and the arguments", () => {
    const clock = manualClock();
    const ttl = vi.fn((value: number, _unit: string) => `${value}m`);
    const next = counter();
    const f = memoize((_unit: string) => next(), { ttl });
    expect([f("a"), f("b"), f("a"), f("b")]).toEqual([1, 2, 1, 2]);
    clock.advance(MINUTE);
    expect([f.has("a"), f.has("b")]).toEqual([false, true]);
    expect(ttl.mock.calls).toEqual([
      [1, "a"],
      [2, "b"],
    ]);
  });

  it("gets what a promise resolved to", async () => {
    manualClock();
    const token = memoize(async () => ({ expiresIn: 5000 }), { ttl: ({ expiresIn }) => expiresIn });
    await token();
    expect(token.inspect()?.expiresIn).toBe(5000);
  });

  it.each([0, -5, -Infinity, "0s"])("that gives %s has a call shared, and then not kept", async (ttl) => {
    const calls = manualCalls();
    const dispose = vi.fn();
    const f = memoize(calls.fn, { ttl: () => ttl, dispose });
    const both = Promise.all([f(), f()]);
    calls.at(0).resolve("a");
    expect([await both, calls.count(), f.size]).toEqual([["a", "a"], 1, 0]);
    expect(dispose.mock.calls).toEqual([["a", [], "expire"]]);
  });

  it("that gives 0 evicts nothing", () => {
    const f = memoize((n: number) => n, { max: 1, ttl: (n) => n * MINUTE });
    expect([f(1), f(0), f.has(1), f.has(0)]).toEqual([1, 0, true, false]);
  });

  it("is asked again by touch, and by load for an entry without a ttl, but not by a preset with one", () => {
    manualClock();
    let left = MINUTE;
    const f = memoize(counter(), { ttl: () => left });
    f(1);
    left = 500;
    f.load({ version: 1, entries: [{ args: [2], value: 2 }] });
    f.preset([3], 3, { ttl: 70 });
    f.touch([1]);
    expect([1, 2, 3].map((key) => f.inspect(key)?.expiresIn)).toEqual([500, 500, 70]);
    left = 0;
    expect([f.touch([1]), f.has(1)]).toEqual([false, false]);
  });

  it.each([undefined, Number.NaN, "soon"])("that gives %s fails the call, and keeps nothing", async (ttl) => {
    const dispose = vi.fn();
    const options = { ttl: () => ttl as number, dispose };
    const [sync, async] = [memoize(() => "sync", options), memoize(async () => "async", options)];
    const message = "Cannot memoize: what ttl returns must be a duration";
    expect(sync).toThrow(message);
    await expect(async()).rejects.toThrow(message);
    expect([sync.size, async.size, dispose.mock.calls.map(([value]) => value)]).toEqual([
      0,
      0,
      ["sync", "async"],
    ]);
  });

  it("that removes the entry during a touch does not have it brought back", () => {
    const dispose = vi.fn();
    const f = memoize(counter(), { dispose, ttl: (): number => (f.delete() ? 2 * MINUTE : MINUTE) });
    expect([f(), f.touch([]), f.size, dispose.mock.calls]).toEqual([1, false, 0, [[1, [], "delete"]]]);
  });

  it("that gives short and long ttls does not have a large memo swept for each short one", async () => {
    vi.useFakeTimers();
    onTestFinished(() => void vi.useRealTimers());
    const f = memoize((key: number) => key, { ttl: (key) => (key < 0 ? 2 : "1h") });
    for (let key = 0; key < 10_000; key++) f(key);
    f(-1);
    await vi.advanceTimersByTimeAsync(50);
    expect(f.stats().expirations).toBe(0);
    await vi.advanceTimersByTimeAsync(200);
    expect(f.stats().expirations).toBe(1);
  });

  it("may use the memo", async () => {
    const dispose = vi.fn();
    const f = memoize(async () => "a", { dispose, ttl: (): number => (f.delete() ? MINUTE : 0) });
    expect([await f(), f.size, dispose.mock.calls]).toEqual(["a", 0, [["a", [], "delete"]]]);
  });
});

describe("timeout", () => {
  it("fails every caller of a call that never settles, and the next call starts anew", async () => {
    const calls = manualCalls();
    const f = memoize(
      function load() {
        return calls.fn();
      },
      { timeout: 5 },
    );
    const timedOut = new TimeoutError("Cannot finish a call of load within 5 ms");
    expect(await Promise.all([f(), f()].map((call) => call.catch((error) => error)))).toEqual([
      timedOut,
      timedOut,
    ]);
    const next = f();
    calls.at(1).resolve("second");
    expect([await next, await f(), calls.count()]).toEqual(["second", "second", 2]);
  });

  it("disposes of a result that comes late, and does not keep it", async () => {
    const calls = manualCalls();
    const dispose = vi.fn();
    const f = memoize(calls.fn, { timeout: 5, dispose });
    await expect(f(1)).rejects.toThrow(TimeoutError);
    await expect(f.refresh(2)).rejects.toThrow(TimeoutError);
    calls.at(1).reject(new Error("late, and heard by nobody"));
    calls.at(0).resolve("late");
    await vi.waitFor(() => expect(dispose.mock.calls).toEqual([["late", [1], "expire"]]));
    expect(f.size).toBe(0);
  });

  it("leaves a call that is in time alone", async () => {
    const [sync, async] = [
      memoize(counter(), { timeout: "1h" }),
      memoize(async () => "a", { timeout: "1h" }),
    ];
    expect([sync(), sync(), await async(), async.has()]).toEqual([1, 1, "a", true]);
  });

  it("must be a positive duration", () => {
    expect(() => memoize(counter(), { timeout: 0 })).toThrow("timeout must be a positive duration");
  });
});

it("prints a failure that has no caller: after a timeout, or of a preset", async () => {
  const printed = vi.spyOn(console, "error").mockImplementation(() => {});
  onTestFinished(() => printed.mockRestore());
  const calls = manualCalls();
  const f = memoize(calls.fn, { timeout: 1 });
  await expect(f()).rejects.toThrow(TimeoutError);
  const [late, preset] = [new Error("late"), new Error("preset")];
  calls.at(0).reject(late);
  f.preset([1], Promise.reject(preset));
  await vi.waitFor(() => expect(printed.mock.calls.map((call) => call[2])).toEqual([late, preset]));
});
