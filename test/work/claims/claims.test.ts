import { describe, expect, test } from "vitest";
import { createClaims, LimitError, memoryStore } from "../../../mod.ts";
import { backends } from "../../fixtures/backends.ts";
import { sleep, until } from "../../fixtures/events.ts";
import { intercept, resending } from "../../fixtures/intercept.ts";

describe.concurrent.each(backends)("claims on $name", (backend) => {
  test("one of many racing claimants wins, and all are told who", async () => {
    const racers = backend.fleet(6).map((store) => createClaims(store, "article"));
    const results = await Promise.all(racers.map((claims, owner) => claims.claim("A", owner)));
    const winner = results.findIndex(({ acquired }) => acquired);
    expect(results).toEqual(results.map((_, at) => ({ acquired: at === winner, owner: winner })));
  });

  test("mark tells which call made a mark, also in a race and when requests are resent", async () => {
    const racers = backend.fleet(3).map((store) => createClaims(resending(store), "archived"));
    const marks = await Promise.all(racers.map((claims) => claims.mark("A", 7)));
    expect(marks.filter(({ isNew }) => isNew)).toEqual([{ acquired: true, owner: 7, isNew: true }]);
    const [claims] = racers;
    expect(await claims.mark("A", "7")).toEqual({ acquired: true, owner: "7", isNew: false });
    expect(await claims.mark("A", "bob")).toEqual({ acquired: false, owner: "7", isNew: false });
    expect(await claims.mark("A", "bob", { force: true })).toEqual({
      acquired: true,
      owner: "bob",
      isNew: true,
    });
  });

  test("keepTtl keeps what a claim has left, whoever claims it next", async () => {
    const claims = createClaims(backend.store(), "article");
    const minutesLeft = async () =>
      (await claims.list()).map(({ expiresIn }) => Math.round(expiresIn / 600_000) * 10);
    await claims.claim("A", "alice", { ttl: "10m", keepTtl: true });
    await claims.claim("A", "alice", { keepTtl: true });
    await claims.handOver("A", "alice", "bob", { keepTtl: true });
    await claims.mark("A", "carol", { ttl: "1h", keepTtl: true, force: true });
    await claims.claim("B", "alice");
    await claims.claim("B", "alice", { ttl: "1h", keepTtl: true });
    expect([await claims.owner("A"), await minutesLeft()]).toEqual(["carol", [10, Infinity]]);
  });

  test("a timed claim stays timed, unless a call gives it no limit", async () => {
    const claims = createClaims(backend.store(), "article");
    const minutesLeft = async () => Math.round((await claims.list())[0].expiresIn / 600_000) * 10;
    await claims.claim("A", "alice", { ttl: "10m" });
    for (const call of [
      () => claims.claim("A", "alice"),
      () => claims.mark("A", "alice", { keepTtl: false }),
      () => claims.handOver("A", "alice", "bob"),
      () => claims.claim("A", "carol", { force: true }),
    ]) {
      await call();
      expect(await minutesLeft()).toBe(10);
    }
    await claims.claim("A", "carol", { ttl: "1h" });
    expect(await minutesLeft()).toBe(60);
    await claims.claim("A", "carol", { ttl: Infinity });
    expect(await minutesLeft()).toBe(Infinity);
  });

  test("only the owner releases or hands over, unless forced, also when requests are resent", async () => {
    const claims = createClaims(resending(backend.store()), "article");
    expect([
      await claims.release(7, "alice", { force: true }),
      await claims.handOver(7, "alice", "bob"),
    ]).toEqual([false, false]);
    await claims.claim(7, "alice");
    expect(await claims.claim("7", "alice")).toEqual({ acquired: true, owner: "alice" });
    expect([await claims.release(7, "bob"), await claims.handOver(7, "bob", "bob")]).toEqual([false, false]);
    expect([await claims.handOver(7, "alice", "bob"), await claims.owner(7)]).toEqual([true, "bob"]);
    expect(await claims.claim(7, "carol", { force: true })).toEqual({ acquired: true, owner: "carol" });
    expect(await claims.handOver(7, "nobody", 0, { force: true })).toBe(true);
    expect([await claims.release(7, 0), await claims.owner(7)]).toEqual([true, undefined]);
    await claims.claim(7, "alice");
    expect([await claims.release(7, "admin", { force: true }), await claims.list()]).toEqual([true, []]);
  });

  test("scopes and names keep claims apart, and records and users can stand for values and ids", async () => {
    const store = backend.store();
    let account = "b:c";
    const claims = createClaims(store, "a", {
      scope: () => account,
      toValue: ({ sku }) => sku,
      toOwner: async (id) => ({ id }),
    });
    expect(await claims.claim({ sku: "__proto__" }, 1)).toEqual({ acquired: true, owner: { id: 1 } });
    expect(await claims.claim("__proto__", 2)).toEqual({ acquired: false, owner: { id: 1 } });
    expect(await claims.list()).toEqual([{ value: "__proto__", owner: { id: 1 }, expiresIn: Infinity }]);
    expect(await createClaims(store, "a:b", { scope: "c" }).list()).toEqual([]);
    account = "other";
    expect(await claims.list()).toEqual([]);
    account = undefined;
    await expect(claims.list()).rejects.toThrow("scope() must be a non-empty string, got undefined");
  });

  test("a claim that rejects because of toOwner has not been made", async () => {
    const store = backend.store();
    const claims = createClaims(store, "a", { toOwner: () => Promise.reject(new Error("no such user")) });
    await expect(claims.claim("A-1", 7)).rejects.toThrow("no such user");
    expect(await createClaims(store, "a").owner("A-1")).toBeUndefined();
  });

  test("calls keep their order whatever toOwner takes, and a loser need not be known to it", async () => {
    const toOwner = async (id) => {
      if (id === "nobody") throw new Error("no such user");
      await sleep(id === "alice" ? 30 : 0);
      return id;
    };
    const claims = createClaims(backend.store(), "a", { toOwner });
    const calls = ["alice", "bob", "nobody"].map((id) => claims.claim("A-1", id));
    expect(await Promise.all([...calls, claims.release("A-1", "alice")])).toEqual([
      { acquired: true, owner: "alice" },
      { acquired: false, owner: "alice" },
      { acquired: false, owner: "alice" },
      true,
    ]);
  });

  test("a claim expires only if asked", async () => {
    const claims = createClaims(backend.store(), "mark");
    await Promise.all([claims.claim("lasting", "a"), claims.claim("brief", "a", { ttl: 50 })]);
    await until(async () => (await claims.owner("brief")) === undefined);
    expect(await claims.list()).toMatchObject([{ value: "lasting" }]);
    expect(await claims.claim("brief", "b")).toEqual({ acquired: true, owner: "b" });
  });
});

// Not concurrent: it keeps the event loop busy, which would run out the deadlines of tests beside it.
describe.each(backends)("on $name", (backend) => {
  test("10,000 claims in a scope are listed with 32 reads", async () => {
    const [store, other] = backend.fleet(2, { requestTimeout: "30s" });
    const claims = createClaims(store, "article", { scope: 1 });
    const values = Array.from({ length: 10_000 }, (_, at) => `article ${at}`).sort();
    await Promise.all(values.map((value) => claims.claim(value, "alice")));
    const calls: string[] = [];
    const counted = intercept(other, ({ method }, send) => calls.push(method) && send());
    const listed = await createClaims(counted, "article", { scope: "1" }).list();
    expect(listed.map(({ value }) => value).join()).toBe(values.join());
    const read = backend.name === "durable-object" ? "native" : "get";
    expect(calls.filter((method) => method !== "now")).toEqual(Array(32).fill(read));
  });
});

test("a full scope refuses new claims and still lets go of old ones", async () => {
  const claims = createClaims(memoryStore(), "article");
  const value = (at) => `${at}`.padEnd(16_000, ".");
  const outcomes = await Promise.allSettled(
    Array.from({ length: 400 }, (_, at) => claims.claim(value(at), "a")),
  );
  const refused = outcomes.filter(({ reason }) => reason instanceof LimitError);
  expect(refused.length).toBeGreaterThan(100);
  expect(await claims.list()).toHaveLength(400 - refused.length);
  expect(await claims.release(value(0), "a")).toBe(true);
});
