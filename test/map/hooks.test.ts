import { describe, expect, it, vi } from "vitest";
import { createMap } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";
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

  it("runs one init for 500 fetches whose value is vetoed, and gives each a copy", async () => {
    let reads = 0;
    const store = intercept(backend.store(), ({ method }, send) => {
      if (method === "get") reads++;
      return send();
    });
    const map = createMap(store, "test", { onSave: () => false });
    const init = vi.fn(() => ["value"]);
    const values = await Promise.all(Array.from({ length: 500 }, () => map.fetch("k", init)));
    expect([values, new Set(values).size]).toEqual([Array(500).fill(["value"]), 500]);
    expect([init.mock.calls.length, reads < 20, await map.has("k")]).toEqual([1, true, false]);
  });
});
