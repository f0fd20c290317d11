import { beforeEach, expect, test, vi } from "vitest";
import { StoreError } from "../../mod.ts";
import { emit, emitError } from "../../src/core/events.ts";
import { logError } from "../../src/core/log.ts";
import { pass, useVirtualClock } from "./fixtures/virtual-clock.ts";

useVirtualClock();

let printed: unknown[][];
beforeEach(() => {
  printed = [];
  vi.spyOn(console, "error").mockImplementation((...args) => printed.push(args));
});

test("an error is printed as it is, and its repeats once a minute with their count", async () => {
  const [source, error] = [{}, new Error("The database is down")];
  for (let seconds = 0; seconds <= 60; seconds++) {
    logError(source, "A flush failed", error);
    await pass(1000);
  }
  expect(printed).toEqual([
    ["oncely:", "A flush failed:", error],
    ["oncely:", "A flush failed (and 59 times before):", error],
  ]);
});

test("errors that differ only in a key or a number are repeats", () => {
  const source = {};
  for (const key of ["a", "b", 'c\\"'])
    logError(source, "A read failed", new Error(`Cannot read "${key}" within ${key.length} ms`));
  expect(printed).toHaveLength(1);
});

test("another message, subject or source is no repeat", () => {
  const [source, error] = [{}, new Error("down")];
  logError(source, "A read failed", error);
  logError(source, "A read failed", new Error("full"));
  logError(source, "A write failed", error);
  logError({}, "A read failed", error);
  expect(printed).toHaveLength(4);
});

test("messages that are all different are thinned too", async () => {
  const source = {};
  for (const minute of ["a", "b"]) {
    for (let at = 1; at <= 200; at++) logError(source, "A flush failed", new Error(minute + "x".repeat(at)));
    await pass(60_000);
  }
  expect(printed).toHaveLength(10);
});

test("only so many subjects are remembered", () => {
  const source = {};
  for (let at = 0; at <= 2000; at++) logError(source, `Subject ${at}`, "down");
  logError(source, "Subject 0", "down");
  expect(printed).toHaveLength(2002);
});

test.each([
  Object.assign(new Error("ERR syntax error, with args 'secret'"), { command: { args: ["secret"] } }),
  new SyntaxError('Unexpected token, "secret" is not valid JSON'),
  new Error("Failed query\nparams: secret"),
  [{ message: "Invalid", input: "secret" }],
])("the values in a cause are left out: %#", (cause) => {
  logError({}, "A write failed", new StoreError("Cannot write", { cause }));
  expect(printed).toEqual([["oncely:", "A write failed:", expect.stringContaining("Cannot write")]]);
  expect(`${printed}`).not.toContain("secret");
});

test.each([undefined, null, "text", 7, Symbol("thrown"), Object.create(null)])(
  "anything that is thrown is printed: %#",
  (thrown) => {
    logError({}, "A flush failed", thrown);
    expect(printed).toEqual([["oncely:", "A flush failed:", thrown]]);
  },
);

test("an error goes to its listener, or else to the log", () => {
  const [event, listener] = [{ error: new Error("down") }, vi.fn()];
  emitError(listener, event, {}, "A flush failed");
  expect([listener.mock.calls, printed]).toEqual([[[event]], []]);
  emitError(undefined, event, {}, "A flush failed");
  expect(printed).toEqual([["oncely:", "A flush failed:", event.error]]);
});

test("a listener's own failure is logged, whether it throws or rejects", async () => {
  const error = new Error("The listener is broken");
  emit(() => {
    throw error;
  });
  emit(() => Promise.reject(error));
  await pass(0);
  expect(printed).toEqual(Array(2).fill(["oncely:", "A callback failed:", error]));
});
