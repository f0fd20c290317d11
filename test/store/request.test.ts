import { afterEach, expect, test, vi } from "vitest";
import { request } from "../../src/store/request.ts";

afterEach(() => vi.unstubAllGlobals());

test.each([20, "20"])("a silent store is given up after a requestTimeout of %j", async (requestTimeout) => {
  const asking = request({ name: "custom", requestTimeout }, "write", "key", () => new Promise(() => {}));
  await expect(asking).rejects.toThrow("did not answer within 20 ms");
});

test("a write that has been sent is answered where no timer can be set", async () => {
  vi.stubGlobal("setTimeout", () => {
    throw new Error("Disallowed operation called within global scope");
  });
  const asking = request({ name: "custom" }, "write", "key", async () => "written");
  vi.unstubAllGlobals();
  expect(await asking).toBe("written");
});
