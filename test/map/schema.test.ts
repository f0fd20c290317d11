import { describe, expect, it } from "vitest";
import * as z from "zod";
import { createMap } from "../../mod.ts";
import { backends } from "../fixtures/backends.ts";

const schema = z.object({ count: z.number().min(0), unit: z.string().default("box") });

describe.concurrent.each(backends)("on $name", (backend) => {
  it("every way of reading gives what the schema makes of a value, which is also what is stored", async () => {
    const store = backend.store();
    const map = createMap<unknown>(store, "stock", { schema });
    const given = { count: 1, note: "stripped" };
    const read = [await map.fetch("a", () => given), await map.fetch("a", () => 0), await map.get("a")];
    read.push(await map.update("b", () => given), (await map.entry("b"))?.value, (await map.last())?.value);
    expect(read).toEqual(Array(6).fill({ count: 1, unit: "box" }));
    await map.set("c", given);
    for (const key of ["a", "b", "c"]) expect(await createMap(store, "stock").get(key)).toEqual(read[0]);
  });

  it("an update is refused if the schema would transform its value a second time", async () => {
    const map = createMap(backend.store(), "prices", {
      schema: z.number().transform((euros) => euros * 100),
    });
    await map.set("tea", 2);
    await expect(map.update("tea", (cents) => cents + 1)).rejects.toThrow(
      "its schema changes its own output",
    );
    expect(await map.get("tea")).toBe(200);
  });

  it("a value that fails it is not written", async () => {
    const map = createMap<unknown>(backend.store(), "stock", { schema });
    const bad = { count: -1 };
    for (const write of [
      () => map.set("a", bad),
      () => map.update("a", () => bad),
      () => map.fetch("a", () => bad),
    ]) {
      await expect(write()).rejects.toThrow('Cannot use map "stock" at "a": its value fails the schema');
    }
    expect(await map.size()).toBe(0);
  });

  it("a stored value that fails it rejects with the issues, until it is replaced", async () => {
    const store = backend.store();
    await createMap(store, "stock").set("a", "older");
    const map = createMap(store, "stock", { schema });
    for (const read of [() => map.get("a"), () => map.first(), () => map.update("a", (value) => value)]) {
      await expect(read()).rejects.toMatchObject({ name: "TypeError", cause: [{ code: "invalid_type" }] });
    }
    await map.set("a", { count: 2, unit: "tin" });
    expect(await map.get("a")).toEqual({ count: 2, unit: "tin" });
  });
});
