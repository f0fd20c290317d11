import { describe, expect, it, vi } from "vitest";
import { createMap, memoryStore } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
import { deferred, until } from "../fixtures/events.ts";
import { intercept } from "../fixtures/intercept.ts";

function refuseOdd(value: number): number {
  if (value % 2) throw new RangeError("odd");
  return value;
}

const decodesEven = { encode: String, decode: (text: string) => refuseOdd(Number(text)) };

describe.concurrent.each(backends.filter(({ name }) => name !== "memcached"))("a map on $name", (backend) => {
  it.for([
    ["onLoad", { onLoad: refuseOdd }],
    ["its codec", { codec: decodesEven }],
  ] as const)("writes nothing when %s throws on the result of a call", async ([, options]) => {
    const store = backend.store();
    const map = createMap<number>(store, "test", options);
    await map.set("there", 2);
    await expect(map.update("there", () => 3)).rejects.toThrow("odd");
    await expect(map.update("new", () => 3)).rejects.toThrow("odd");
    await expect(map.fetch("new", () => 3)).rejects.toThrow("odd");
    expect([await map.get("there"), await map.size()]).toEqual([2, 1]);
  });

  it("lets onLoad save what it upgrades, in a fetch that computes the value", async () => {
    const map = createMap<number>(backend.store(), "test", {
      onLoad: async (value, key) => (value === 1 && (await map.set(key, 2)) ? 2 : value),
    });
    expect([await map.fetch("k", () => 1), await map.get("k")]).toEqual([2, 2]);
  });

  it("runs one init for 500 fetches whose value is vetoed, and rejects each", async () => {
    let reads = 0;
    const store = intercept(backend.store(), ({ method }, send) => {
      if (method === "get") reads++;
      return send();
    });
    const map = createMap(store, "test", { onSave: () => false });
    const init = vi.fn(() => ["value"]);
    const outcomes = await Promise.allSettled(Array.from({ length: 500 }, () => map.fetch("k", init)));
    expect(outcomes).toMatchObject(Array(500).fill({ reason: { code: "ONCELY_VETO" } }));
    expect([init.mock.calls.length, reads < 20, await map.has("k")]).toEqual([1, true, false]);
  });

  it("refuses an update or an onLoad that forgets to return the value", async () => {
    const store = backend.store();
    const map = createMap<{ count: number }>(store, "test");
    const bump = (value) => void value.count++;
    await map.set("k", { count: 1 });
    await expect(map.update("k", bump)).rejects.toThrow("the function of update returned nothing");
    const upgrading = createMap(store, "test", { onLoad: bump });
    await expect(upgrading.update("k", (value = 0) => value)).rejects.toThrow("onLoad returned nothing");
    expect([await map.get("k"), await map.update("missing", () => undefined)]).toEqual([
      { count: 1 },
      undefined,
    ]);
  });

  it("calls the hooks of options that are an instance of a class", async () => {
    class Stock {
      least = 0;
      onSave({ value }) {
        return value >= this.least;
      }
    }
    const map = createMap<number>(backend.store(), "test", new Stock());
    expect([await map.set("k", 0), await map.set("k", -1)]).toEqual([true, false]);
  });
});

it("logs the error of an init whose callers have left", async () => {
  const log = vi.spyOn(console, "error").mockImplementation(() => {});
  const [started, caller, failure] = [deferred(), new AbortController(), new Error("Too late")];
  const ended = deferred();
  const init = () => {
    started.resolve();
    return ended.promise;
  };
  const fetching = createMap(memoryStore(), "test").fetch("k", init, { signal: caller.signal });
  await started.promise;
  caller.abort();
  await expect(fetching).rejects.toThrow();
  ended.reject(failure);
  await until(() => log.mock.calls.some((args) => args.includes(failure)));
  log.mockRestore();
});
