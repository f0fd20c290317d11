import { describe, expect, it } from "vitest";
import { createMap, memoryStore, type PersistentMap } from "../../mod.ts";
import { isWrite } from "../cache/fixtures/caches.ts";
import { overLink } from "../cache/fixtures/link.ts";
import { backends } from "../fixtures/backends.ts";
import { intercept } from "../fixtures/intercept.ts";
import { keysIn } from "./fixtures/contents.ts";

const calls: [(map: PersistentMap<number>) => Promise<unknown>, unknown][] = [
  [(map) => map.set("a", 1), true],
  [(map) => map.update("a", (count = 0) => count + 1), 2],
  [(map) => map.fetch("b", () => 5), 5],
  [(map) => map.get("a"), 2],
  [(map) => map.size(), 2],
  [keysIn, ["a", "b"]],
  [(map) => map.delete("a"), true],
  [(map) => map.clear(), undefined],
  [(map) => map.has("b"), false],
];

describe.concurrent.each(backends.filter(({ name }) => name !== "memcached"))("a map on $name", (backend) => {
  it("outlasts a blip at the start of each call", async () => {
    const { link, store } = overLink(backend.store());
    const map = createMap<number>(store, "test");
    for (const [call, result] of calls) {
      link.blip(3);
      expect(await call(map)).toEqual(result);
    }
  });

  it("applies each write once, though its reply is lost and the next read fails", async () => {
    const { link, store } = overLink(backend.store());
    const map = createMap<number>(store, "test");
    link.losesReply = (call) => {
      if (isWrite(call)) link.blip(2);
      return isWrite(call);
    };
    for (const [call, result] of calls) expect(await call(map)).toEqual(result);
  });
});

it("a map gives up on pages that form a circle", async () => {
  const server = memoryStore();
  const long = (id: number): string => `${id}`.padEnd(600, ".");
  const filled = createMap(server, "test");
  await Promise.all(Array.from({ length: 80 }, (_, id) => filled.set(long(id), id)));
  // Every page reads as the first that was asked for, which is an inner one.
  let first: unknown;
  let reads = 0;
  const store = intercept(server, async ({ key }, send) => {
    if (!key.includes(":page:")) return send();
    if (++reads > 1000) return new Promise(() => {});
    first ??= await send();
    return first;
  });
  const map = createMap(store, "test");
  await expect(map.first()).rejects.toThrow(/form a circle/);
  await expect(map.set("new", 1)).rejects.toThrow(/form a circle/);
});
