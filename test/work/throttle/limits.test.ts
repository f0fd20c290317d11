// Windows, quotas, refunds, blocks and budgets, on every store.
import { describe, expect, test } from "vitest";
import { createThrottle, StoreError, takeAll } from "../../../mod.ts";
import { backends } from "../../fixtures/backends.ts";
import { impatient, intercept, resending } from "../../fixtures/intercept.ts";
import { breakable } from "../../lock/fixtures/queue.ts";

const HOUR = 3_600_000;
const hours = (count: number) => expect.toSatisfy((ms) => Math.abs(ms / HOUR - count) < 0.02);
const times = <T>(length: number, call: (at: number) => Promise<T>) =>
  Promise.all(Array.from({ length }, (_, at) => call(at)));

/** Each allows 10, and gives none back while a test runs. The zone keeps midnight away. */
const farFromMidnight = Math.abs(new Date().getUTCHours() - 12) < 6 ? "UTC" : "Etc/GMT+12";
const LIMITS = {
  window: { count: 10, period: "1d" },
  bucket: { count: 10, period: "1d", burst: 10 },
  quota: { count: 10, resets: "month", timeZone: farFromMidnight },
};

describe.concurrent.each(backends)("on $name", (backend) => {
  test("100 a minute may all come at once, and no more", async () => {
    const handles = backend
      .fleet(3)
      .map((store) => createThrottle(store, "api", { count: 100, period: "1m" }));
    const answers = await times(130, (at) => handles[at % 3].take("key"));
    const left = answers.filter(({ allowed }) => allowed).map(({ remaining }) => remaining);
    expect(left.sort((one, other) => one - other)).toEqual([...Array(100).keys()]);
  });

  describe.each(Object.entries(LIMITS))("a %s", (kind, limit) => {
    test("keeps what was used when its limit rises", async () => {
      const store = backend.store();
      const api = createThrottle(store, "api", limit);
      await api.take("key", { cost: 10 });
      expect((await api.take("key")).allowed).toBe(false);
      const larger = createThrottle(store, "api", {
        ...limit,
        count: 10_000,
        ...(limit.burst && { burst: 10_000 }),
      });
      // At 10,000 a day, a bucket gains a token in under 9 s.
      expect((await larger.take("key")).remaining).toSatisfy(
        (left) => left >= 9989 && left < (limit.burst ? 9993 : 9990),
      );
      if (kind === "bucket") return;
      expect((await api.take("key", { count: 20, cost: 2 })).remaining).toBe(7);
      expect((await api.peek("key", { count: 20 })).remaining).toBe(7);
      expect((await api.wait("key", { count: 20 })).remaining).toBe(6);
      expect(await api.peek("key")).toMatchObject({ allowed: false, remaining: 0 });
    });

    test("counts a resent take, refund or settlement once", async () => {
      const [here, there] = backend.fleet(2);
      const [api, other] = [resending(here), there].map((store) => createThrottle(store, "api", limit));
      const left = async () => (await other.peek("key")).remaining;
      await api.take("key", { cost: 3 });
      await api.refund("key");
      expect(await left()).toBe(8);
      const [less, more] = [await api.reserve("key", { cost: 4 }), await api.reserve("key", { cost: 2 })];
      expect([less.remaining, more.remaining, await left()]).toEqual([4, 2, 2]);
      await Promise.all([less.settle(1), less.settle(1)]);
      await less.settle(0);
      expect(await left()).toBe(5);
      await more.settle(3);
      expect(await left()).toBe(4);
    });

    test("a reset cancels the reservations before it, and none after it, however close they come", async () => {
      const [api, other] = backend.fleet(2).map((store) => createThrottle(resending(store), "api", limit));
      const left = async () => (await other.peek("key")).remaining;
      const reserve = (cost) => api.reserve("key", { cost });
      const [less, more] = [await reserve(4), await reserve(2)];
      await other.reset("key");
      const between = await reserve(3);
      await other.reset("key");
      const after = await reserve(7);
      await Promise.all([less.settle(0), between.settle(1)]);
      expect(await left()).toBe(3);
      await more.settle(3);
      expect(await left()).toBe(2);
      await after.settle(5);
      expect(await left()).toBe(4);

      const reset = () => api.reset("key");
      const [first, , second, , third] = await Promise.all([
        reserve(1),
        reset(),
        reserve(2),
        reset(),
        reserve(8),
      ]);
      await Promise.all([first.settle(0), second.settle(0), third.settle(5)]);
      expect(await left()).toBe(5);
    });

    test("a reset cancels a reservation whose request is resent after it", async () => {
      const [here, there] = backend.fleet(2);
      const other = createThrottle(there, "api", limit);
      let hasReset = false;
      const late = intercept(here, async ({ method }, send) => {
        const reply = await send();
        if (hasReset || !reply || (method !== "native" && method !== "compareAndSwap")) return reply;
        hasReset = true;
        await other.reset("key");
        await other.take("key", { cost: 7 });
        return send();
      });
      await (await createThrottle(late, "api", limit).reserve("key", { cost: 4 })).settle(0);
      expect((await other.peek("key")).remaining).toBe(3);
    });

    test("can be overdrawn by a settlement, and never refunded below nothing", async () => {
      const api = createThrottle(backend.store(), "api", limit);
      await (await api.reserve("key")).settle(15);
      const refused = await api.reserve("key");
      await refused.settle(0);
      await api.refund("key", { cost: 5 });
      expect([refused.allowed, (await api.take("key")).allowed]).toEqual([false, false]);
      await api.refund("key");
      expect(await api.take("key")).toMatchObject({ allowed: true, remaining: 0 });
      await api.refund("key", { cost: 1000 });
      expect(await api.peek("key")).toEqual({ allowed: true, remaining: 10, retryIn: 0, resetIn: 0 });
    });

    test("refuses a blocked key until it is reset, and a shorter block does not end a longer", async () => {
      const [api, other] = backend.fleet(2).map((store) => createThrottle(store, "api", limit));
      await api.block("key", "2h");
      await api.block("key", "1h");
      await api.block("free", 0);
      expect(await other.take("key")).toEqual({
        allowed: false,
        remaining: 0,
        retryIn: hours(2),
        resetIn: hours(2),
      });
      await other.reset("key");
      expect([(await other.take("key")).remaining, (await other.take("free")).remaining]).toEqual([9, 9]);
    });
  });

  test("limits of other periods and kinds share a name, and not their counts", async () => {
    const store = backend.store();
    const limits = [{ count: 1000, period: "1d" }, { count: 10, period: "1h" }, LIMITS.bucket, LIMITS.quota];
    const handles = limits.map((limit) => createThrottle(store, "api", limit));
    const left = async (call) => (await Promise.all(handles.map(call))).map(({ remaining }) => remaining);
    expect(await left((api, at) => api.take("key", { cost: at + 1 }))).toEqual([999, 8, 7, 6]);
    await handles[1].reset("key");
    await handles[2].block("key", "1h");
    expect(await left((api) => api.take("key"))).toEqual([998, 9, 0, 5]);
  });

  test("blockFor starts at the first refused take, and not at a peek or a wait", async () => {
    const events = [];
    const options = { count: 2, period: "1h", blockFor: "5h", onEvent: (event) => events.push(event) };
    const [login, other] = backend.fleet(2).map((store) => createThrottle(store, "login", options));
    await login.take(7, { cost: 2 });
    await expect(login.wait(7, { timeout: 0 })).rejects.toThrow("no turn came");
    expect((await login.peek(7)).retryIn).toEqual(hours(1));
    expect(await times(2, () => login.take(7))).toMatchObject(
      Array(2).fill({ allowed: false, retryIn: hours(5) }),
    );
    await other.refund(7, { cost: 2 });
    expect(await other.take(7)).toMatchObject({ allowed: false, remaining: 0, retryIn: hours(5) });
    expect(events).toEqual(
      ["blocked", "refused", "refused"].map((type) => ({ type, key: "7", retryIn: hours(5) })),
    );
  });

  test("takeAll spends from every limit or from none", async () => {
    const store = backend.store();
    const perUser = createThrottle(store, "user", LIMITS.bucket);
    const perAddress = createThrottle(store, "address", { count: 3, period: "1h" });
    const both = (cost, own?) =>
      takeAll(
        [
          [perUser, 7],
          [perAddress, "a", own],
        ],
        { cost },
      );
    expect(await both(2)).toEqual({ allowed: true, remaining: 1, retryIn: 0, resetIn: hours(4.8) });
    expect(await both(2)).toEqual({ allowed: false, remaining: 1, retryIn: hours(1), resetIn: hours(1) });
    await expect(both(4)).rejects.toThrow("cost must be at most count, which is 3");
    expect((await perUser.peek(7)).remaining).toBe(8);
    expect(await both(3, { cost: 5, count: 7 })).toMatchObject({ allowed: true, remaining: 0 });

    const broken = impatient(breakable(backend.store()));
    broken.state = "down";
    await expect(
      takeAll([
        [perUser, 7],
        [createThrottle(broken, "other"), 7],
      ]),
    ).rejects.toThrow(StoreError);
    expect((await perUser.peek(7)).remaining).toBe(5);
  });

  test.each([{}, { blockFor: "1h" }])(
    "takeAll from an address that is refused (%o) blocks no user",
    async (more) => {
      const store = backend.store();
      const perUser = createThrottle(store, "user", { count: 5, period: "15m", blockFor: "1h" });
      const perAddress = createThrottle(store, "address", more);
      const login = (address) =>
        takeAll([
          [perUser, "ada"],
          [perAddress, address],
        ]);
      await perAddress.take("a");
      expect(await times(8, () => login("a"))).toMatchObject(Array(8).fill({ allowed: false }));
      for (let at = 0; at < 5; at++) expect((await login(at)).allowed).toBe(true);
      expect([(await login("b")).retryIn, (await perAddress.peek("b")).allowed]).toEqual([hours(1), true]);
    },
  );

  test("the largest settlement leaves a key that can be reset, and a plan may have no limit", async () => {
    const api = createThrottle(backend.store(), "api", LIMITS.window);
    await api.take("key", { cost: 2 });
    await (await api.reserve("key", { cost: 2 })).settle(Number.MAX_SAFE_INTEGER);
    expect((await api.take("key")).allowed).toBe(false);
    await api.reset("key");
    await api.refund("key", { cost: 0 });
    expect((await api.take("key", { cost: 1e9, count: Infinity })).allowed).toBe(true);
  });

  test("hundreds of unlike calls at once each get their own answer", async () => {
    const api = createThrottle(backend.store(), "api", { count: 100_000 });
    const holds = await times(250, (at) => api.reserve("key", { cost: at + 1 }));
    expect(holds.map(({ remaining }) => remaining)).toEqual(
      holds.map((_, at) => 100_000 - ((at + 1) * (at + 2)) / 2),
    );
    await Promise.all(holds.map((hold) => hold.settle(100)));
    expect((await api.peek("key")).remaining).toBe(75_000);
  });

  test("a key that is over its limit costs the store a handful of requests, alone or in takeAll", async () => {
    let requests = 0;
    const store = intercept(backend.store(), ({ method }, send) => {
      if (method === "get" || method === "native") requests++;
      return send();
    });
    const [api, other] = ["api", "other"].map((name) => createThrottle(store, name, { count: 5 }));
    await api.take("key", { cost: 5 });
    const started = Date.now();
    for (let at = 0; at < 200; at++) {
      const cost = 1 + (at % 3);
      const answer = await (at % 2
        ? takeAll(
            [
              [other, at],
              [api, "key"],
            ],
            { cost },
          )
        : api.take("key", { cost }));
      expect(answer).toEqual({ allowed: false, remaining: 0, retryIn: hours(1), resetIn: hours(1) });
    }
    expect(requests).toBeLessThanOrEqual(5 + 5 * Math.floor((Date.now() - started) / 1000));
  });

  test("a record stays small through 200 takes, each from a new store", async () => {
    const stores = backend.fleet(200);
    for (const store of stores) await createThrottle(store, "api", { count: 1000 }).take("key");
    expect((await createThrottle(stores[0], "api", { count: 1000 }).peek("key")).remaining).toBe(800);
    // A writer that another test is using is lent to none of these, so there may be a few dozen.
    expect((await stores[0].get("throttle:api:key")).length).toBeLessThan(2500);
  });
});
