import { afterEach, expect, test, vi } from "vitest";
import { Requests } from "../../src/store/request.ts";

const request = (store, verb, key, send) => new Requests(store).send(verb, key, send);

afterEach(() => vi.unstubAllGlobals());

test.each([20, "20"])("a silent store is given up after a requestTimeout of %j", async (requestTimeout) => {
  const asking = request({ name: "custom", requestTimeout }, "write", "key", () => new Promise(() => {}));
  await expect(asking).rejects.toThrow("did not answer within 20 ms");
});

class ClientTimeout extends Error {}

test.each([
  [Object.assign(new ClientTimeout("a secret"), { code: "ETIMEDOUT" }), "ETIMEDOUT"],
  [new ClientTimeout("a secret"), "ClientTimeout: see the cause"],
  [new Error("a secret"), "see the cause"],
  ["a secret", "see the cause"],
])("a client's failure is named by its code or its class, and never quoted: %#", async (cause, named) => {
  const asking = request({ name: "custom" }, "read", "key", () => Promise.reject(cause));
  await expect(asking).rejects.toMatchObject({
    message: `Cannot read "key": custom failed (${named})`,
    cause,
  });
});

test("a write that has been sent is answered where no timer can be set", async () => {
  vi.stubGlobal("setTimeout", () => {
    throw new Error("Disallowed operation called within global scope");
  });
  const asking = request({ name: "custom" }, "write", "key", async () => "written");
  vi.unstubAllGlobals();
  expect(await asking).toBe("written");
});
