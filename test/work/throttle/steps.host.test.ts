// The Lua and the SQL against the pure steps that specify them, and all three against an exact log of requests.
import fc from "fast-check";
import { describe, expect, test } from "vitest";
import { createThrottle, memoryStore } from "../../../mod.ts";
import { parseRecord, printRecord } from "../../../src/store/machine-record.ts";
import { run } from "../../../src/store/run.ts";
import { sessionOf } from "../../../src/store/session-of.ts";
import { keepsRate, throttleMachine } from "../../../src/throttle/machine.ts";
import { scriptedThrottle } from "../../../src/throttle/script.ts";
import { backends } from "../../fixtures/backends.ts";
import { resending } from "../../fixtures/intercept.ts";
import { clockedOf } from "./fixtures/clocked.ts";

const { constant: the, constantFrom: any, record } = fc;
const START = 4_000_000_000_000;
const [MINUTE, HOUR] = [60_000, 3_600_000];
const machine = scriptedThrottle();

describe.each(await clockedOf(backends))("on $name", ({ name, open }) => {
  const RULES = [
    { kind: "window", shape: "w3200", period: 3_200_000, count: 10 },
    { kind: "bucket", shape: "b1000", period: 1_000_000, count: 3 },
    { kind: "quota", shape: "day", period: 1e12, count: 10, end: START * 1000 + 1e11, resets: "day" },
  ];
  const amount = any(1, 1, 2, 5);
  const reset = record({ op: the("reset"), amount: the(25) });
  const call = fc.oneof(
    {
      arbitrary: record({ op: the("take"), amount, limit: any(5, 10, 10), time: any(0, 0, 0, 0, 250_000) }),
      weight: 8,
    },
    record({ op: any("add", "raise"), amount }),
    record({ op: the("peek"), amount, limit: the(10) }),
    record({ op: the("block"), time: any(0, 40_000) }),
    reset,
  );
  const freeing = fc.oneof(
    { arbitrary: record({ op: the("refund"), amount: any(1, 3, 50) }), weight: 3 },
    reset,
  );
  const round = record({
    wait: any(0, 2, 30, 100, 333, 900, 3200),
    writer: fc.nat(2),
    rule: any(...RULES),
    givesBack: fc.option(fc.nat(), { freq: 2 }),
    frees: fc.option(freeing, { freq: 2 }),
    calls: fc.array(call, { minLength: 1, maxLength: 4 }),
  });

  test("three writers that resend get the answers of the pure steps, for three limits on one key", async () => {
    const property = fc.asyncProperty(fc.array(round, { maxLength: 25, size: "max" }), async (rounds) => {
      const { tick, setTime, newStore } = open();
      const writers = [0, 1, 2].map(() => sessionOf(resending(newStore()), "test"));
      const taken = [];
      let [time, state] = [START, undefined];
      const step = (request) => {
        const now = { earliest: time, latest: time + tick };
        const stepped = throttleMachine.step(state, now, request);
        state = stepped.state;
        // A statement writes for a refusal too, and each write may round a bucket up by a microsecond.
        if (tick)
          state = throttleMachine.step(state, now, {
            ...request,
            op: keepsRate(request) ? "refund" : "add",
            amount: 0,
          }).state;
        return stepped.result;
      };
      for (const { wait, writer, rule, givesBack, frees, calls } of rounds) {
        time += wait;
        await setTime(time);
        const [back] = givesBack === null ? [] : taken.splice(givesBack % (taken.length || 1), 1);
        const batch = [...(frees ? [frees] : []), ...calls];
        // A batch of peeks is a plain read, and a quick reading of the clock would be reused.
        if (batch.some(({ op }) => op === "peek")) batch.push({ op: "add", amount: 1 });
        const requests = [...(back ? [back] : []), ...batch].map((each) => ({
          rule,
          amount: 0,
          limit: 0,
          time: 0,
          ...each,
        }));
        const expected = [];
        for (let rest = requests; rest.length > 0; ) {
          const group = rest.filter((request) => throttleMachine.canShare(rest[0], request));
          rest = rest.filter((request) => !group.includes(request));
          for (const request of group) {
            const reading = step(request);
            if (request.op === "take" && reading.isAllowed)
              taken.push({ ...request, op: "giveBack", time: reading.until, lastReset: reading.lastReset });
            expected[requests.indexOf(request)] = reading;
          }
        }
        const readings = await Promise.all(
          requests.map((each) => run(writers[writer], machine, "key", each)),
        );
        // A server's answer has the key after the whole batch, so its times are compared below.
        const decided = ({ isAllowed, used, lastReset }, at) =>
          requests[at].op === "giveBack" || { isAllowed, used, lastReset };
        expect(readings.map(decided)).toEqual(expected.map(decided));

        for (const each of RULES) {
          const look = { op: "take", rule: each, amount: 7, limit: 6, time: 0 };
          const seen = await run(writers[writer], machine, "key", look);
          expect({ ...seen, refusal: 0 }).toEqual({ ...step(look), refusal: 0 });
        }
      }
    });
    await fc.assert(property, { seed: 30, numRuns: name === "postgres" ? 25 : 60 });
  });

  test("a window never allows more than its count in any period, and says when to come back", async () => {
    const call = record({
      wait: any(0, 0, 1, 7, 31, 32, 200, 999, 1000),
      cost: any(1, 1, 1, 3),
      settled: any(0, 1, 3),
    });
    const property = fc.asyncProperty(
      any(3, 10, 40),
      fc.array(call, { minLength: 60, maxLength: 60 }),
      async (count, calls) => {
        const { tick, setTime, newStore } = open();
        const api = () => createThrottle(newStore(), "api", { count, period: 1000 });
        const log: { time: number; cost: number }[] = [];
        const within = (ms: number) =>
          log.reduce((sum, each) => sum + (each.time > time - ms ? each.cost : 0), 0);
        let [time, promisedAt, pending] = [START, Infinity, undefined];
        for (const { wait, cost, settled } of calls) {
          time += wait;
          await setTime(time);
          const hold = await api().reserve("key", { cost });
          if (hold.allowed) log.push({ time, cost });
          expect(within(1000)).toBeLessThanOrEqual(count);
          // It errs towards refusing by no more than a slot.
          if (!hold.allowed) expect(within(1032 + tick) + cost).toBeGreaterThan(count);
          if (cost === 1 && time >= promisedAt) expect(hold.allowed).toBe(true);
          promisedAt = hold.allowed ? Infinity : time + hold.retryIn;
          await pending?.();
          const entry = log.at(-1);
          pending = undefined;
          if (hold.allowed && settled < cost)
            pending = () => hold.settle(Object.assign(entry, { cost: settled }).cost);
        }
      },
    );
    await fc.assert(property, { seed: 30, numRuns: name === "postgres" ? 6 : 20 });
  });

  test.each([
    [100, 1],
    [100, 1.5],
    [5, 20],
    [1000, 3],
  ])("a window of %i gives at least 95% of it to a steady demand of %d times that", async (count, demand) => {
    const { setTime, newStore } = open();
    const [periods, steps] = [5, 100];
    let [asked, allowed] = [0, 0];
    for (let step = 0; step < periods * steps; step++) {
      await setTime(START + (step * MINUTE) / steps);
      const api = createThrottle(newStore(), "api", { count, period: "1m" });
      const length = Math.floor(((step + 1) * count * demand) / steps) - asked;
      const answers = await Promise.all(Array.from({ length }, () => api.take("key")));
      asked += length;
      allowed += answers.filter((answer) => answer.allowed).length;
    }
    expect(allowed / (periods * count)).toSatisfy((share) => share >= 0.95 && share <= 1);
  });

  test.each([
    ["month", undefined, "2027-01-01T00:00Z", "2027-02-01T00:00Z"],
    ["month", undefined, "2028-02-01T00:00Z", "2028-03-01T00:00Z"],
    ["month", "Europe/Paris", "2027-03-01T00:00+01:00", "2027-04-01T00:00+02:00"],
    ["month", "Pacific/Kiritimati", "2027-12-01T00:00+14:00", "2028-01-01T00:00+14:00"],
    ["week", undefined, "2026-12-28T00:00Z", "2027-01-04T00:00Z"],
    ["week", "America/New_York", "2027-11-01T00:00-04:00", "2027-11-08T00:00-05:00"],
    ["day", "Europe/Paris", "2027-03-28T00:00+01:00", "2027-03-29T00:00+02:00"],
    ["day", "Europe/Paris", "2027-10-31T00:00+02:00", "2027-11-01T00:00+01:00"],
    ["day", "Asia/Kathmandu", "2027-05-05T00:00+05:45", "2027-05-06T00:00+05:45"],
    // The first has no midnight, the second has its last hour twice, and the third its first.
    ["day", "America/Santiago", "2024-09-08T01:00-03:00", "2024-09-09T00:00-03:00"],
    ["day", "America/Santiago", "2024-04-06T00:00-03:00", "2024-04-07T00:00-04:00"],
    ["day", "America/Havana", "2024-11-03T00:00-04:00", "2024-11-04T00:00-05:00"],
  ])(
    "a quota for a %s in %s runs from %s to %s, by the store's clock",
    async (resets, timeZone, from, to) => {
      const { setTime, newStore } = open();
      const [start, end] = [Date.parse(from), Date.parse(to)];
      const takeAt = async (time: number, cost: number) => {
        await setTime(time);
        return createThrottle(newStore(), "plan", { count: 10, resets, timeZone }).take("key", { cost });
      };
      expect(await takeAt(start - 2, 10)).toEqual({ allowed: true, remaining: 0, retryIn: 0, resetIn: 2 });
      expect(await takeAt(start, 4)).toEqual({
        allowed: true,
        remaining: 6,
        retryIn: 0,
        resetIn: end - start,
      });
      expect(await takeAt(end - HOUR, 5)).toEqual({ allowed: true, remaining: 1, retryIn: 0, resetIn: HOUR });
      expect(await takeAt(end - 2, 2)).toEqual({ allowed: false, remaining: 1, retryIn: 2, resetIn: 2 });
      expect(await takeAt(end, 2)).toMatchObject({ allowed: true, remaining: 8 });
    },
  );

  test("a reservation that is settled in the next month frees nothing there, and pays its excess there", async () => {
    const { setTime, newStore } = open();
    const plan = createThrottle(newStore(), "plan", { count: 100, resets: "month" });
    await setTime(Date.parse("2027-01-31T23:59Z"));
    const [low, high] = [await plan.reserve("key", { cost: 40 }), await plan.reserve("key", { cost: 40 })];
    await setTime(Date.parse("2027-02-01T00:01Z"));
    await plan.take("key", { cost: 50 });
    await low.settle(0);
    await high.settle(45);
    expect((await plan.take("key")).remaining).toBe(44);
  });

  const KINDS = [
    { count: 10, period: "10s" },
    { count: 10, period: "10s", burst: 10 },
    { count: 10, resets: "day" },
  ];

  test.each(KINDS)("with %o, settling what was reserved before a reset changes nothing", async (limit) => {
    const call = record({
      wait: any(0, 0, 0, 1, 300, 4000, 9000),
      op: any("reserve", "reserve", "reserve", "settle", "settle", "reset", "refund"),
      cost: any(1, 4, 10),
      which: fc.nat(3),
    });
    const property = fc.asyncProperty(fc.array(call, { minLength: 30, maxLength: 30 }), async (calls) => {
      const { setTime, newStore } = open();
      const api = () => createThrottle(resending(newStore()), "api", limit);
      // A peek on Postgres knows the time only within bounds, and a take knows it exactly.
      const left = async () => {
        const { allowed, remaining } = await api().take("key", { cost: 10 });
        if (allowed) await api().refund("key", { cost: 10 });
        return allowed ? 10 : remaining;
      };
      const [holds, cancelled] = [[], []];
      let time = START;
      for (const { wait, op, cost, which } of calls) {
        time += wait;
        await setTime(time);
        if (op === "reserve") holds.push(await api().reserve("key", { cost }));
        else if (op === "refund") await api().refund("key", { cost });
        else if (op === "reset") {
          await api().reset("key");
          cancelled.push(...holds.splice(0));
        } else {
          const before = await left();
          await cancelled.splice(-1 - which, 1)[0]?.settle(0);
          expect(await left()).toBe(before);
        }
      }
    });
    await fc.assert(property, { seed: 30, numRuns: name === "postgres" ? 4 : 20 });
  });

  test.each(KINDS.slice(0, 2))(
    "with %o, a reset is forgotten, and the next is not taken for it",
    async (limit) => {
      const { setTime, newStore } = open();
      const api = () => createThrottle(newStore(), "api", limit);
      await setTime(START);
      await api().reset("key");
      await setTime(START + 9900);
      const [one, other] = [await api().reserve("key", { cost: 4 }), await api().reserve("key", { cost: 4 })];
      await setTime(START + 10_100);
      await one.settle(0);
      expect((await api().peek("key")).remaining).toBe(6);
      expect(await newStore().get("throttle:api:key")).not.toMatch(/ reset"|^2:\S+ \d+\//);
      await api().reset("key");
      await api().take("key", { cost: 10 });
      await other.settle(0);
      expect((await api().peek("key")).remaining).toBe(0);
    },
  );

  test.each([
    ["a slower rate", { count: 1, burst: 5 }],
    ["a larger burst", { count: 10, burst: 50 }],
  ])("a bucket's reset cancels a reservation at %s for as long as that counts", async (_, plan) => {
    const { setTime, newStore } = open();
    const store = newStore();
    const [own, usual] = [plan, { count: 10, burst: 5 }].map((each) =>
      createThrottle(store, "api", { period: "1s", ...each }),
    );
    await setTime(START);
    const holds = [await own.reserve(0, { cost: plan.burst })];
    await usual.reset(0);
    holds.push((await Promise.all([own.reserve(1, { cost: plan.burst }), usual.reset(1)]))[0]);
    await setTime(START + 4000);
    for (const [key, hold] of holds.entries()) {
      await own.take(key, { cost: plan.burst });
      await hold.settle(0);
      expect((await own.peek(key)).remaining).toBe(0);
    }
  });

  test("a bucket's reservation does not give back what has come back by itself", async () => {
    const { setTime, newStore } = open();
    const api = createThrottle(newStore(), "api", { count: 10, period: "10s", burst: 10 });
    await setTime(START);
    const hold = await api.reserve("key", { cost: 10 });
    await setTime(START + 7500);
    await api.take("key", { cost: 7 });
    await hold.settle(0);
    expect(await api.take("key")).toMatchObject({ remaining: 2, resetIn: expect.closeTo(8000, -1) });
  });

  test("a bucket never gives more than its burst and its gains, however reservations overlap", async () => {
    const call = record({
      wait: any(0, 0, 10, 150, 600),
      cost: any(1, 5, 15, 20),
      settles: fc.nat(3),
      used: any(0, 0, 0.5),
    });
    const property = fc.asyncProperty(fc.array(call, { minLength: 40, maxLength: 40 }), async (calls) => {
      const { setTime, newStore } = open();
      const log = [];
      let time = START;
      for (const { wait, cost, settles, used } of calls) {
        time += wait;
        await setTime(time);
        const hold = await createThrottle(newStore(), "api", { count: 10, period: "1s", burst: 20 }).reserve(
          "key",
          { cost },
        );
        if (hold.allowed) log.push({ time, cost, hold });
        const earlier = log.at(-1 - settles);
        if (!earlier?.hold) continue;
        await earlier.hold.settle(Math.floor(earlier.cost * used));
        Object.assign(earlier, { cost: Math.floor(earlier.cost * used), hold: undefined });
      }
      for (const [from, first] of log.entries()) {
        let spent = 0;
        for (const each of log.slice(from)) {
          spent += each.cost;
          expect(spent).toBeLessThanOrEqual(20 + (each.time - first.time) / 100);
        }
      }
    });
    await fc.assert(property, { seed: 30, numRuns: name === "postgres" ? 8 : 60 });
  });

  test("a bucket keeps a key's own rate beside other calls, and through a refund and a block", async () => {
    const { setTime, newStore } = open();
    const api = () => createThrottle(newStore(), "api", { count: 1000, period: "1s", burst: 5 });
    await setTime(START);
    await api().take("key", { count: 1, cost: 5 });
    await setTime(START + 100);
    const one = api();
    const [, refusal] = await Promise.all([one.peek("key"), one.take("key", { count: 1 })]);
    await Promise.all([one.block("key", 1), one.refund("key")]);
    await setTime(START + 1500);
    expect([refusal.allowed, (await api().take("key", { count: 1 })).remaining]).toEqual([false, 1]);
  });

  test.each([
    ["a bucket", { count: 10, period: "10m", burst: 10 }, 6.5 * MINUTE],
    ["a window", { count: 10, period: "10m" }, 9.5 * MINUTE],
    ["a quota", { count: 1440, resets: "day" }, 24 * HOUR],
  ])("%s counts the seven tokens that 0.2.0 has spent", async (_, options, resetIn) => {
    const { setTime, newStore } = open();
    const now = Date.parse("2027-01-01T00:00Z");
    await setTime(now);
    const old = `1:{"state":${now + 6.5 * MINUTE},"receipts":[["",420000,${now - 30_000.25}],["writer",7,${now}]]}`;
    await newStore().set("throttle:api:key", old, HOUR);
    const takes = [0, 1, 2].map(() => createThrottle(newStore(), "api", options).take("key"));
    const left = (await Promise.all(takes)).map(({ remaining }) => options.count - remaining);
    expect(left.sort((one, other) => one - other)).toEqual([8, 9, 10]);
    const api = createThrottle(newStore(), "api", options);
    await api.refund("key", { cost: 3 });
    expect((await api.peek("key")).resetIn).toBeCloseTo(resetIn, -3);
  });

  // On Redis, 0.2.0 read the clock exactly.
  if (name !== "redis")
    test("tokens that 0.2.0 has stamped ahead of the clock count no more for that", async () => {
      const { setTime, newStore } = open();
      await setTime(START);
      const [debt, since] = [2000 / 3, START + 2000];
      await newStore().set(
        "throttle:api:key",
        `1:{"state":${since + debt},"receipts":[["",${debt},${since}]]}`,
        HOUR,
      );
      expect(
        (await createThrottle(newStore(), "api", { count: 30, period: "10s" }).take("key")).remaining,
      ).toBe(27);
    });
});

test("a record in format 1 that a swap has to write unchanged still counts", async () => {
  const store = memoryStore();
  await store.set("throttle:api:key", `1:{"state":${Date.now() + HOUR},"receipts":[]}`);
  const text = printRecord(
    throttleMachine,
    parseRecord(throttleMachine, "key", await store.get("throttle:api:key")),
  );
  await store.set("throttle:api:key", text);
  expect([text.slice(0, 2), (await createThrottle(store, "api").take("key")).allowed]).toEqual(["2:", false]);
});
