// An error that no caller gets goes to the console. Each value has a name of its own, as repeats are thinned.
import { expect, test } from "vitest";
import { type Lazy, lazy, TimeoutError } from "../../mod.ts";
import { sleep } from "../fixtures/events.ts";
import { watchLog } from "../support/fixtures/console.ts";
import { pass, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";

useVirtualClock();

const fail = (message: unknown): never => {
  throw new Error(`${message}`);
};

test("a dispose that fails for set is logged", async () => {
  const log = watchLog();
  const value = lazy(() => "old", { name: "set", dispose: fail });
  value.get();
  value.set("new");
  await pass(0);
  expect([value.get(), log]).toEqual(["new", ['Lazy value "set": a dispose failed: Error: old']]);
});

test("a dispose that fails for reset is logged only if nobody waits for that", async () => {
  const log = watchLog();
  const value = lazy(() => "old", { name: "reset", dispose: fail });
  const awaited = async () => {
    value.get();
    await value.reset();
  };
  await expect(awaited()).rejects.toThrow("old");
  await pass(10);
  expect(log).toEqual([]);
  value.get();
  value.reset();
  await pass(10);
  expect(log).toEqual(['Lazy value "reset": a dispose failed: Error: old']);
});

test("a reset throws its first failure, and logs the others", async () => {
  const log = watchLog();
  const config = lazy(() => "config", { name: "config", dispose: fail });
  lazy(() => "db", { dependsOn: [config], dispose: fail }).get();
  await expect(config.reset()).rejects.toThrow("db");
  expect(log).toEqual(['Lazy value "config": a dispose failed: Error: config']);
});

test.each([
  ["late value", async () => "late", "a dispose failed: Error: late"],
  ["late failure", async () => fail("refused"), "an attempt failed after its timeout: Error: refused"],
])("what goes wrong with a %s is logged", async (name, end, logged) => {
  const log = watchLog();
  const getting = track(lazy(() => sleep(100).then(end), { name, timeout: 10, dispose: fail }).get());
  await pass(100);
  expect([getting.value, log]).toEqual([expect.any(TimeoutError), [`Lazy value "${name}": ${logged}`]]);
});

test("an initialiser that stops for its signal is not logged", async () => {
  const log = watchLog();
  const value: Lazy<Promise<void>> = lazy(() => sleep(100).then(() => value.signal.throwIfAborted()), {
    timeout: 10,
  });
  const getting = track(value.get());
  await pass(100);
  expect([getting.value, log]).toEqual([expect.any(TimeoutError), []]);
});

test.each([
  ["at once", () => fail("first")],
  ["later", async () => fail("first")],
])("a dependency that fails after another has failed %s is logged", async (name, initialise) => {
  const log = watchLog();
  const dependsOn = [lazy(() => sleep(10).then(() => fail("second"))), lazy(initialise)];
  await expect(async () => lazy(() => 0, { name, dependsOn }).get()).rejects.toThrow("first");
  await pass(10);
  expect(log).toEqual([`Lazy value "${name}": a further dependency failed: Error: second`]);
});

test("a promise that is set and rejects is logged only if nobody gets it", async () => {
  const log = watchLog();
  const value = lazy(async () => "real", { name: "promise" });
  value.set(Promise.reject(new Error("heard")));
  await expect(value.get()).rejects.toThrow("heard");
  value.set(Promise.reject(new Error("unheard")));
  await pass(0);
  expect(log).toEqual(['Lazy value "promise": the promise that it was set to failed: Error: unheard']);
});
