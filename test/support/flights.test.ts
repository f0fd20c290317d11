import { expect, test, vi } from "vitest";
import { Flights } from "../../src/core/flights.ts";
import { deferred } from "../fixtures/events.ts";
import { letWorkVanish, never, pass, track, useVirtualClock } from "./fixtures/virtual-clock.ts";

useVirtualClock();

test("callers of one key share a run, and the next caller starts another", async () => {
  const flights = new Flights();
  let runs = 0;
  const work = async () => ++runs;
  const shared = await Promise.all(["a", "a", "b"].map((key) => flights.share(key, work)));
  expect([shared, flights.size, await flights.share("a", work)]).toEqual([[1, 1, 2], 0, 3]);
});

test("a failure reaches every caller, and is forgotten before they hear of it", async () => {
  const flights = new Flights();
  const fail = () => Promise.reject("down");
  const sizeOnFailure = () => flights.share("a", fail).catch((error) => [error, flights.size]);
  expect(await Promise.all([sizeOnFailure(), sizeOnFailure()])).toEqual([
    ["down", 0],
    ["down", 0],
  ]);
});

test("a flight that was replaced serves its own callers, and leaves its successor alone", async () => {
  const flights = new Flights();
  const first = deferred<string>();
  const shared = flights.share("a", () => first.promise, "first");
  flights.start("a", never, "second");
  first.resolve("old");
  expect([await shared, flights.find("a")?.details]).toEqual(["old", "second"]);
});

test("one joiner takes over from a request that has vanished", async () => {
  const endRequests = letWorkVanish();
  const flights = new Flights();
  flights.share("a", never);
  endRequests();
  const second = deferred<string>();
  const work = vi.fn(() => second.promise);
  const joined = track(Promise.all([flights.share("a", work), flights.share("a", work)]));
  await pass(2000);
  second.resolve("new");
  await pass(0);
  expect([joined.value, work.mock.calls.length, vi.getTimerCount()]).toEqual([["new", "new"], 1, 0]);
});

test("a request that is only slow is waited for", async () => {
  letWorkVanish();
  const flights = new Flights();
  const work = vi.fn(never);
  flights.share("a", work);
  flights.share("a", work);
  await pass(60_000);
  expect(work).toHaveBeenCalledOnce();
});

test("flights that have vanished do not pile up", async () => {
  const endRequests = letWorkVanish();
  const ended = [];
  const flights = new Flights((key) => ended.push(key));
  for (const key of ["a", "b"]) flights.share(key, never);
  endRequests();
  await pass(2000);
  flights.share("c", never);
  expect([flights.size, ended]).toEqual([1, ["a", "b"]]);
});
