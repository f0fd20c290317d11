import { describe, expect, it, vi } from "vitest";
import { CycleError, type Lazy, lazy, TimeoutError } from "../../mod.ts";
import { counter, MINUTE, manualCalls, manualClock } from "../memo/fixtures/rig.ts";

describe("lazy", () => {
  it("runs a sync initialiser once, when first asked", () => {
    const initialise = vi.fn(() => undefined);
    const value = lazy(initialise);
    expect([value.isReady, value.get(), value.get(), value.isReady]).toEqual([
      false,
      undefined,
      undefined,
      true,
    ]);
    expect(initialise).toHaveBeenCalledTimes(1);
  });

  it("runs an async initialiser once, however many callers race", async () => {
    const calls = manualCalls();
    const db = lazy(calls.fn);
    const all = Promise.all([db.get(), db.get(), db.get()]);
    expect([db.isReady, db.peek()]).toEqual([false, undefined]);
    calls.at(0).resolve("db");
    expect([await all, db.isReady, db.peek(), calls.count()]).toEqual([["db", "db", "db"], true, "db", 1]);
  });

  it("keeps no failure", async () => {
    const sync = lazy(vi.fn(() => "fine").mockImplementationOnce(() => JSON.parse("{")));
    expect(() => sync.get()).toThrow(SyntaxError);
    expect(sync.get()).toBe("fine");
    const async = lazy(vi.fn(async () => "fine").mockRejectedValueOnce(new Error("down")));
    expect(await async.get().catch(() => async.get())).toBe("fine");
  });

  it("gives up at its timeout, tries again, and disposes of the value that came late", async () => {
    const calls = manualCalls();
    const disposed = new Promise((dispose) => {
      const db = lazy(calls.fn, { name: "db", timeout: 5, dispose });
      const timedOut = new TimeoutError('Cannot initialise the lazy value "db" within 5 ms');
      expect(db.get())
        .rejects.toThrow(timedOut)
        .then(() => {
          const retry = db.get();
          calls.at(1).resolve("second");
          return retry;
        })
        .then((second) => calls.at(0).resolve(`late, after the ${second}`));
    });
    expect(await disposed).toBe("late, after the second");
  });

  it("can be set, which wins over an attempt under way", async () => {
    const calls = manualCalls();
    const db = lazy(calls.fn);
    const early = db.get();
    db.set("fake");
    calls.at(0).resolve("real");
    expect([await early, db.isReady, db.peek()]).toEqual(["real", true, "fake"]);
    await expect(db.get()).resolves.toBe("fake");
  });

  it("still returns a promise when an async function's value is set before it ran", async () => {
    const db = lazy(async () => "real");
    db.set("fake");
    await expect(db.get()).resolves.toBe("fake");
  });

  it("still returns a promise when it is set before an async dependency ran", async () => {
    const db = lazy(() => "db", { dependsOn: [lazy(async () => "config")] });
    const api = lazy(() => "real", { dependsOn: [db] });
    api.set("fake");
    await expect(api.get()).resolves.toBe("fake");
  });

  it("counts the initialiser's synchronous start towards its timeout", async () => {
    const clock = manualClock();
    const initialise = () => new Promise(() => clock.advance(60 * MINUTE));
    await expect(lazy(initialise, { timeout: "1h" }).get()).rejects.toThrow(TimeoutError);
  });

  it("starts again after a reset", () => {
    const value = lazy(counter());
    value.get();
    value.reset();
    expect([value.isReady, value.get()]).toEqual([false, 2]);
  });

  it("refuses bad input", () => {
    expect(() => lazy(1 as never)).toThrow("the initialiser must be a function, got 1");
    expect(() => lazy(counter(), { timeout: 0 })).toThrow(RangeError);
    expect(() => lazy(counter(), { dependsOn: [{}] as never })).toThrow(
      "each of dependsOn must be a lazy value",
    );
    expect(() => lazy(counter(), { deps: [] } as never)).toThrow('unknown option "deps"');
  });
});

describe("disposal", () => {
  it("uses the value's own disposer, and waits for an attempt under way", async () => {
    const close = vi.fn();
    {
      await using db = lazy(async () => ({ [Symbol.asyncDispose]: close }));
      db.get();
    }
    expect(close).toHaveBeenCalledTimes(1);
  });

  it("initialises nothing", async () => {
    const initialise = vi.fn();
    await lazy(initialise)[Symbol.asyncDispose]();
    expect(initialise).not.toHaveBeenCalled();
  });

  it("runs once for each value that leaves", async () => {
    const dispose = vi.fn();
    const value = lazy(counter(), { dispose });
    value.get();
    value.set(5);
    value.set(5);
    await value.reset();
    await value.reset();
    expect(dispose.mock.calls).toEqual([[1], [5]]);
  });

  it("takes dependants first, goes on past a failure, and then reports it", async () => {
    const order: string[] = [];
    const dispose = async (name: string): Promise<void> => {
      order.push(name);
      if (name === "api") throw new Error("stuck");
    };
    const config = lazy(() => "config", { dispose });
    const db = lazy(() => "db", { dependsOn: [config], dispose });
    const api = lazy(() => "api", { dependsOn: [config, db], dispose });
    api.get();
    await expect(config.reset()).rejects.toThrow("stuck");
    expect(order).toEqual(["api", "db", "config"]);
  });
});

describe("dependsOn", () => {
  it("initialises dependencies first, once", async () => {
    const initialise = vi.fn(async () => "url");
    const config = lazy(initialise);
    const [left, right] = [1, 2].map(() => lazy(() => config.peek(), { dependsOn: [config] })) as [
      Lazy<unknown>,
      Lazy<unknown>,
    ];
    const both = lazy(() => [left.peek(), right.peek()], { dependsOn: [left, right] });
    expect(await both.get()).toEqual(["url", "url"]);
    expect(initialise).toHaveBeenCalledTimes(1);
  });

  it("fails with a dependency, without running", async () => {
    const initialise = vi.fn();
    const db = lazy(initialise, { dependsOn: [lazy(() => Promise.reject(new Error("down")))] });
    await expect(db.get()).rejects.toThrow("down");
    expect(initialise).not.toHaveBeenCalled();
  });

  it("resets dependants when a value is reset or set, and not its dependencies", () => {
    const config = lazy(counter());
    const db = lazy(() => config.get() * 10, { dependsOn: [config] });
    const api = lazy(() => db.get() + 1, { dependsOn: [db] });
    expect(api.get()).toBe(11);
    config.reset();
    expect(api.get()).toBe(21);
    config.set(7);
    expect(api.get()).toBe(71);
    db.reset();
    expect([config.isReady, api.isReady]).toEqual([true, false]);
  });

  it("does not keep a value that was being made from a dependency since reset", async () => {
    const config = lazy(counter());
    const db = lazy(async () => config.get(), { dependsOn: [config] });
    const early = db.get();
    config.reset();
    expect([await early, await db.get()]).toEqual([1, 2]);
  });
});

describe("a slow dependency", () => {
  it("has one initialiser run, however many attempts have timed out on it", async () => {
    const calls = manualCalls();
    const initialise = vi.fn(() => "db");
    const db = lazy(initialise, { dependsOn: [lazy(calls.fn)], timeout: 1 });
    for (let attempt = 0; attempt < 10; attempt++) await expect(db.get()).rejects.toThrow(TimeoutError);
    const last = db.get();
    calls.at(0).resolve("config");
    expect([await last, initialise.mock.calls]).toEqual(["db", [[]]]);
  });
});

it("a value is not reset by a dependency that it no longer names", async () => {
  const [a, b] = [lazy(() => "a"), lazy(() => "b")];
  let need = a;
  const dispose = vi.fn();
  const value = lazy(counter(), { dependsOn: () => [need], dispose });
  value.get();
  need = b;
  await value.reset();
  value.get();
  await a.reset();
  expect([value.peek(), dispose.mock.calls]).toEqual([2, [[1]]]);
  await b.reset();
  expect(value.isReady).toBe(false);
});

describe("signal", () => {
  const make = (options?: object) => {
    const calls = manualCalls();
    const signals: AbortSignal[] = [];
    const db: Lazy<Promise<string>> = lazy(() => {
      signals.push(db.signal);
      return calls.fn();
    }, options);
    return { db, calls, signals, aborted: () => signals.map((signal) => signal.aborted) };
  };

  it("aborts with the TimeoutError, and the next attempt has its own", async () => {
    const { db, calls, signals, aborted } = make({ timeout: 5 });
    const error = await db.get().catch((error) => error);
    expect([error, signals[0]?.reason, db.signal.aborted]).toEqual([expect.any(TimeoutError), error, true]);
    const second = db.get();
    calls.at(1).resolve("db");
    expect([await second, aborted()]).toEqual(["db", [true, false]]);
  });

  it.each(["reset", "set", "a dependency's reset"])("aborts on %s while the initialiser runs", (cause) => {
    const config = lazy(() => "config");
    const { db, aborted } = make({ dependsOn: [config] });
    db.get();
    expect(aborted()).toEqual([false]);
    if (cause === "set") db.set("fake");
    else (cause === "reset" ? db : config).reset();
    expect(aborted()).toEqual([true]);
  });

  it("does not abort once the value is ready, which leaves closing it to dispose", async () => {
    const { db, calls, aborted } = make();
    const ready = db.get();
    calls.at(0).resolve("db");
    await ready;
    await db.reset();
    expect(aborted()).toEqual([false]);
  });

  it("is each initialiser's own, also for an attempt that was reset before its initialiser began", async () => {
    const config = manualCalls();
    const { db, aborted } = make({ dependsOn: [lazy(config.fn)] });
    db.get();
    db.reset();
    db.get();
    config.at(0).resolve("config");
    await vi.waitFor(() => expect(aborted()).toEqual([true, false]));
  });

  it("is the first attempt's before there has been one", () => {
    const { db, signals } = make();
    const early = db.signal;
    db.get();
    expect(signals[0]).toBe(early);
  });
});

describe("a cycle", () => {
  const cycle = (path: string) =>
    new CycleError(`Cannot initialise a lazy value that depends on itself: ${path}`);

  it("through dependsOn names its path", () => {
    const a: Lazy<number> = lazy(() => 1, { name: "a", dependsOn: () => [b] });
    const b: Lazy<number> = lazy(() => 2, { name: "b", dependsOn: [a] });
    expect(() => lazy(() => 0, { dependsOn: [a] }).get()).toThrow(cycle("a -> b -> a"));
  });

  it("in an initialiser is found while that is synchronous", async () => {
    const sync: Lazy<number> = lazy(function connect(): number {
      return sync.get();
    });
    expect(() => sync.get()).toThrow(cycle("connect -> connect"));
    const async: Lazy<Promise<number>> = lazy(async () => async.get());
    await expect(async.get()).rejects.toThrow(CycleError);
  });

  it("is found through a value that is already waiting", async () => {
    const a: Lazy<Promise<number>> = lazy(() => b.get(), { name: "a", dependsOn: [lazy(async () => 0)] });
    const b: Lazy<Promise<number>> = lazy(() => 2, { name: "b", dependsOn: [a] });
    await expect(Promise.all([a.get(), b.get()])).rejects.toThrow(cycle("a -> b -> a"));
  });

  it("after an await ends at the timeout", async () => {
    const value: Lazy<Promise<number>> = lazy(() => Promise.resolve().then(() => value.get()), {
      timeout: 5,
    });
    await expect(value.get()).rejects.toThrow(TimeoutError);
  });
});
