// Notifications that no caller waits for: their failures are logged, unless they are mended or the client has closed.
import { beforeEach, expect, test, vi } from "vitest";
import { memoryStore, type Store } from "../../mod.ts";
import { AdapterError } from "../../src/store/adapter-error.ts";
import { Listener } from "../../src/store/listener.ts";
import { notify } from "../../src/store/notify.ts";
import { sessionOf } from "../../src/store/session-of.ts";
import { pass, useVirtualClock } from "../support/fixtures/virtual-clock.ts";

useVirtualClock();

let printed: string[];
beforeEach(() => {
  printed = [];
  vi.spyOn(console, "error").mockImplementation((...args) => printed.push(args.join(" ")));
});

/** A store whose `publish` and `subscribe` fail with each of `errors` in turn, and then with the last, if any. */
function failingWith(...errors: (Error | undefined)[]): Store {
  const fail = async (): Promise<never> => {
    const error = errors.length > 1 ? errors.shift() : errors[0];
    if (error) throw error;
  };
  return sessionOf({ ...memoryStore(), publish: fail, subscribe: fail }, "test").store;
}

const [down, denied, closed] = [
  new Error("down"),
  new AdapterError("denies it"),
  new AdapterError("is closed", { reason: "closed" }),
];

test.each([
  ["that is denied", [denied], 1],
  ["that keeps failing", [down], 1],
  ["that a resend mends", [down, undefined], 0],
  ["on a closed client", [closed], 0],
  ["whose client closes meanwhile", [down, closed], 0],
])("a notification %s", async (_, errors, logs) => {
  notify(failingWith(...errors), "news", "secret");
  await pass(5000);
  expect(printed).toEqual(
    Array(logs).fill(expect.stringMatching(/notification was not sent.*Cannot publish/)),
  );
  expect(`${printed}`).not.toContain("secret");
});

test.each([
  ["that is denied", denied, 1],
  ["that fails", down, 1],
  ["on a closed client", closed, 0],
])("a subscription %s", async (_, error, logs) => {
  new Listener(failingWith(error), "news", { onMessage() {}, onGap() {}, isNeeded: () => true }).open();
  await pass(5000);
  expect(printed).toEqual(Array(logs).fill(expect.stringMatching(/subscription.*failed.*Cannot subscribe/)));
});

test("a subscriber that throws is logged, and the others still get the message", async () => {
  const [store, onMessage] = [memoryStore(), vi.fn()];
  await store.subscribe("news", { onMessage: () => expect.fail("broken"), onLost() {} });
  await store.subscribe("news", { onMessage, onLost() {} });
  await store.publish("news", "hello");
  expect([onMessage.mock.calls, printed]).toEqual([[["hello"]], [expect.stringContaining("broken")]]);
});
