import { TextDecoder, TextEncoder } from "node:util";
import { memoryStore } from "oncely";
import { storeConformance } from "oncely/testing";

// As docs/runtimes.md advises for jsdom, which lacks both.
Object.assign(globalThis, { TextDecoder, TextEncoder });

test("an adapter resolves, with its types", async () => {
  const { redisStore } = await import("oncely/redis");
  // @ts-expect-error
  expect(() => redisStore("redis://127.0.0.1")).toThrow("client must be");
});

test("the conformance suite resolves", () => {
  expect(storeConformance(memoryStore)).not.toEqual([]);
});
