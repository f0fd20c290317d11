import { expect, test } from "vitest";
import { explore, loadGate, loadReservingGate } from "../sim/gate/explore.ts";
import { type Name, scenarios } from "./fixtures/gate-scenarios.ts";

test.each<[Name, number]>([
  ["a mutex", 5000],
  ["a semaphore with mixed weights", 8000],
  ["a read-write lock", 8000],
  ["a mutex with a maxHold", 3000],
  ["two clients by a blurred clock", 1000],
])("the gate keeps every rule in every situation of %s", async (name, floor) => {
  const { situations, flaw } = explore(await loadGate(), scenarios[name]);
  expect(flaw).toBeUndefined();
  expect(situations).toBeGreaterThan(floor);
});

test.each<[Name, number]>([
  ["a mutex that is handed over directly", 5000],
  ["a read-write lock that is handed over directly", 3000],
  ["a direct hand-over by a blurred clock", 1000],
])(
  "the gate keeps every rule beside one that only reserves, in every situation of %s",
  async (name, floor) => {
    const { situations, flaw } = explore(await loadGate(), scenarios[name], await loadReservingGate());
    expect(flaw).toBeUndefined();
    expect(situations).toBeGreaterThan(floor);
  },
);
