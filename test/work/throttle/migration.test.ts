import { describe, expect, test } from "vitest";
import { createThrottle, memoryStore, migratingStore, type Store, StoreError } from "../../../mod.ts";
import { backends } from "../../fixtures/backends.ts";
import { impatient } from "../../fixtures/intercept.ts";
import { breakable } from "../../lock/fixtures/queue.ts";

const pairs = backends.map((from, at) => ({ from, to: backends[(at + 1) % backends.length] }));

function inEachPhase(from: Store, to: Store, burst = 4) {
  return (["from", "both", "to"] as const).map((phase) =>
    createThrottle(migratingStore({ from, to, phase: () => phase }), "api", { period: "1h", burst }),
  );
}

describe.concurrent.each(pairs)("moving a throttle from $from.name to $to.name", (pair) => {
  test("gives one burst across all three phases, to racing callers too", async () => {
    const [old, both, next] = inEachPhase(pair.from.store(), pair.to.store(), 6);
    await old.take("key", { cost: 2 });
    const answers = await Promise.all([1, 2, 3].map(() => both.take("key")));
    expect(answers.map(({ allowed }) => allowed)).toEqual([true, true, true]);
    expect([(await old.peek("key")).remaining, (await next.take("key")).remaining]).toEqual([1, 0]);
    expect([(await both.take("key")).allowed, (await old.peek("key")).remaining]).toEqual([false, 1]);
    await both.reset("key");
    expect([(await old.peek("key")).remaining, (await next.peek("key")).remaining]).toEqual([6, 6]);
  });

  test("carries the old store's turns over with a refusal, which spends nothing", async () => {
    const [old, both, next] = inEachPhase(pair.from.store(), pair.to.store());
    await old.take("key", { cost: 3 });
    expect(await both.take("key", { cost: 4 })).toMatchObject({ allowed: false, remaining: 1 });
    expect([(await old.peek("key")).remaining, (await next.peek("key")).remaining]).toEqual([1, 1]);
  });
});

test("a turn that one store of a move fails to give is not spent on the other", async () => {
  const from = impatient(breakable(memoryStore()));
  const [, both, next] = inEachPhase(from, memoryStore());
  from.state = "down";
  await expect(both.take("key")).rejects.toThrow(StoreError);
  expect((await next.take("key", { cost: 4 })).allowed).toBe(true);
});
