import { describe, expect, test } from "vitest";
import { createThrottle, memoryStore, migratingStore, type Store, StoreError } from "../../../mod.ts";
import { backends } from "../../fixtures/backends.ts";
import { sleep } from "../../fixtures/events.ts";
import { impatient, intercept } from "../../fixtures/intercept.ts";
import { breakable } from "../../lock/fixtures/queue.ts";

const pairs = backends.map((from, at) => ({ from, to: backends[(at + 1) % backends.length] }));

function inEachPhase(from: Store, to: Store, burst = 4, kind = "a bucket") {
  const limit = kind === "a bucket" ? { period: "1h", burst } : { period: "1h", count: burst };
  return (["from", "both", "to"] as const).map((phase) =>
    createThrottle(migratingStore({ from, to, phase: () => phase }), "api", limit),
  );
}

const KINDS = ["a bucket", "a window"];

describe.concurrent.each(pairs)("moving a throttle from $from.name to $to.name", (pair) => {
  test.each(KINDS)(
    "%s gives its tokens once across all three phases, to racing callers too",
    async (kind) => {
      const [old, both, next] = inEachPhase(pair.from.store(), pair.to.store(), 6, kind);
      await old.take("key", { cost: 2 });
      const answers = await Promise.all([1, 2, 3].map(() => both.take("key")));
      expect(answers.map(({ allowed }) => allowed)).toEqual([true, true, true]);
      expect([(await old.peek("key")).remaining, (await next.take("key")).remaining]).toEqual([1, 0]);
      expect([(await both.take("key")).allowed, (await old.peek("key")).remaining]).toEqual([false, 1]);
      await both.reset("key");
      expect([(await old.peek("key")).remaining, (await next.peek("key")).remaining]).toEqual([6, 6]);
    },
  );

  test.each(KINDS)(
    "%s carries the old store's use over with a refusal, which spends nothing",
    async (kind) => {
      const [old, both, next] = inEachPhase(pair.from.store(), pair.to.store(), 4, kind);
      await old.take("key", { cost: 3 });
      expect(await both.take("key", { cost: 4 })).toMatchObject({ allowed: false, remaining: 1 });
      expect([(await old.peek("key")).remaining, (await next.peek("key")).remaining]).toEqual([1, 1]);
    },
  );
});

test("a settlement counts on both stores, though it was reserved before the move", async () => {
  let phase = "from";
  const store = migratingStore({ from: memoryStore(), to: memoryStore(), phase: () => phase });
  const plan = createThrottle(store, "plan", { count: 10_000, period: "30d" });
  const hold = await plan.reserve("key", { cost: 8000 });
  phase = "both";
  await plan.take("key");
  await hold.settle(100);
  phase = "to";
  expect((await plan.peek("key")).remaining).toBe(9899);
});

test.each(["from", "both", "to"])(
  "a reset in the %s phase cancels a reservation from before the move",
  async (when) => {
    let phase = "from";
    const store = migratingStore({ from: memoryStore(), to: memoryStore(), phase: () => phase });
    const plan = createThrottle(store, "plan", { count: 10, period: "30d" });
    const hold = await plan.reserve("key", { cost: 8 });
    phase = when;
    await plan.reset("key");
    if (when === "from") phase = "both";
    const later = await plan.reserve("key", { cost: 4 });
    phase = "to";
    await plan.take("key", { cost: 5 });
    await hold.settle(0);
    expect((await plan.peek("key")).remaining).toBe(1);
    await later.settle(1);
    expect((await plan.peek("key")).remaining).toBe(4);
  },
);

test("reservations that race through a move count only what was settled", async () => {
  const [from, to] = [memoryStore(), memoryStore()];
  const distant = (store: Store, ms: number) =>
    intercept(store, ({ method }, send) => (method === "now" ? send() : sleep(ms).then(send)));
  const open = (at: number) => {
    const store = migratingStore({ from: distant(from, at), to: distant(to, 3 - at), phase: () => "both" });
    return createThrottle(store, "plan", { count: 100_000, period: "30d" });
  };
  await open(0).take("key");
  const spend = async (at: number) => {
    const plan = open(at);
    for (let call = 0; call < 10; call++) await (await plan.reserve("key", { cost: 4000 })).settle(100);
  };
  await Promise.all([0, 1, 2, 3].map(spend));
  expect((await open(0).peek("key")).remaining).toBe(95_999);
});

test("a turn that one store of a move fails to give is not spent on the other", async () => {
  const from = impatient(breakable(memoryStore()));
  const [, both, next] = inEachPhase(from, memoryStore());
  from.state = "down";
  await expect(both.take("key")).rejects.toThrow(StoreError);
  expect((await next.take("key", { cost: 4 })).allowed).toBe(true);
});
