import { expect, test, vi } from "vitest";
import { StoreError } from "../../mod.ts";
import { allWrites } from "../../src/core/faults.ts";
import { Conflict, retry } from "../../src/core/retry.ts";
import { pass, stall, track, useVirtualClock } from "./fixtures/virtual-clock.ts";

useVirtualClock();

const backoff = { first: 10, longest: 40 };
const conflicts = { key: "k", timeout: 1000, backoff };
const faults = { timeout: 1000, backoff };
const refused = () => new StoreError("Refused");
const permanent = () => new StoreError("Refused", { isPermanent: true });
const lost = () => new StoreError("No reply", { outcomeUnknown: true });

/** Throws each of `errors` in turn, and then succeeds. */
function failingWith(...errors: unknown[]) {
  return vi.fn(() => {
    if (errors.length > 0) throw errors.shift();
    return "done";
  });
}

test("pauses double up to the longest, after the retries that go at once", async () => {
  vi.spyOn(Math, "random").mockReturnValue(0.5);
  const began = Date.now();
  const times: number[] = [];
  const result = track(
    retry({ conflicts: { ...conflicts, backoff: { ...backoff, immediate: 1 } } }, () => {
      if (times.push(Date.now() - began) < 7) throw new Conflict();
      return "done";
    }),
  );
  await pass(100);
  expect([times, result.value]).toEqual([[0, 0, 5, 15, 35, 55, 75], "done"]);
});

test("conflicts end at the deadline, after one last try that is told so", async () => {
  const lasts: boolean[] = [];
  const result = track(
    retry({ conflicts }, ({ isLast }) => {
      lasts.push(isLast);
      throw new Conflict();
    }),
  );
  await pass(999);
  expect(result.state).toBe("pending");
  await pass(200);
  expect(lasts.indexOf(true)).toBe(lasts.length - 1);
  expect(result.value).toMatchObject({
    message: expect.stringContaining("other writers"),
    outcomeUnknown: false,
  });
});

test.each([
  [false, [false, false]],
  [true, [false, true]],
])(
  "with isStrict %s, the tries around a conflict that comes late are last: %j",
  async (isStrict, expected) => {
    const lasts: boolean[] = [];
    track(
      retry({ conflicts: { ...conflicts, isStrict } }, ({ isLast }) => {
        if (lasts.push(isLast) > 1) return;
        stall(5000);
        throw new Conflict();
      }),
    );
    await pass(10);
    expect(lasts).toEqual(expected);
  },
);

test("a transient fault is tried again, until the deadline", async () => {
  const mends = track(retry({ faults }, failingWith(refused(), refused())));
  const stays = track(retry({ faults }, () => Promise.reject(refused())));
  await pass(900);
  expect([mends.value, stays.state]).toEqual(["done", "pending"]);
  await pass(100);
  expect(stays.value).toBeInstanceOf(StoreError);
});

test.each([
  ["a permanent fault", permanent()],
  ["an error that is not the store's", new TypeError("Wrong")],
])("%s ends the loop as it is", async (_, error) => {
  await expect(retry({ conflicts, faults }, failingWith(error))).rejects.toBe(error);
});

test("the last error says that an earlier try may have landed", async () => {
  const result = track(retry({ faults }, failingWith(lost(), permanent())));
  await pass(10);
  expect(result.value).toMatchObject({ message: "Refused; its outcome is unknown", outcomeUnknown: true });
});

test("a try can say that nothing has landed after all", async () => {
  const attempt = failingWith(lost(), permanent());
  const result = track(
    retry({ faults }, (tries) => {
      tries.mayHaveLanded = false;
      return attempt();
    }),
  );
  await pass(10);
  expect(result.value).toMatchObject({ outcomeUnknown: false });
});

test("the error of several writes speaks for them all", async () => {
  const outcomeOf = (other: Promise<unknown>) =>
    allWrites([Promise.reject(refused()), other]).catch(({ outcomeUnknown }) => outcomeUnknown);
  const others = [Promise.resolve(), Promise.reject(lost()), Promise.reject(refused())];
  expect(await Promise.all(others.map(outcomeOf))).toEqual([true, true, false]);
});
