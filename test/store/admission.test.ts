import { expect, test } from "vitest";
import { Admission } from "../../adapters/postgres/admission.ts";
import { deferred, sleep } from "../fixtures/events.ts";
import { pass, track, useVirtualClock } from "../support/fixtures/virtual-clock.ts";

useVirtualClock();

/** A client that carries one request at a time, each for 10 ms unless it says otherwise. */
function client(max = 1) {
  const admission = new Admission({ min: 1, max }, () => "is busy");
  const sent: string[] = [];
  const ask = (key: string, purpose = "start", takes = 10) =>
    admission.run({
      purpose,
      timeout: 1000,
      keys: () => [key],
      send: (timeLeft) => sent.push(key) && sleep(takes).then(() => timeLeft),
    });
  return { admission, sent, ask };
}

test("renewals go first, then endings, then what else finishes, then new work, each in its order", async () => {
  const { sent, ask } = client();
  for (const key of ["start 1", "start 2", "finish 1", "keep 1", "start 3", "keep 2", "finish 2", "free 1"])
    ask(key, key.split(" ")[0]);
  await pass(100);
  expect(sent).toEqual([
    "start 1",
    "keep 1",
    "keep 2",
    "free 1",
    "finish 1",
    "finish 2",
    "start 2",
    "start 3",
  ]);
});

test("a step hurries the requests on its key, those that are waiting too, until it has settled", async () => {
  const { admission, sent, ask } = client();
  const step = deferred();
  for (const key of ["first", "other", "held"]) ask(key);
  admission.hurry("held", "keep", step.promise);
  ask("held");
  step.reject(new Error("It failed"));
  await pass(1);
  ask("held");
  await pass(100);
  expect(sent).toEqual(["first", "held", "held", "other", "held"]);
});

test("new work that has waited long gives way to newer, and is sent with the time that it has left", async () => {
  const { sent, ask } = client();
  ask("slow", "start", 400);
  const old = track(ask("old"));
  await pass(390);
  ask("new");
  await pass(100);
  expect([sent, old.value]).toEqual([["slow", "new", "old"], 590]);
});

test("what has no turn in time is refused and never sent, and takes no place with it", async () => {
  const { sent, ask } = client();
  ask("slow", "start", 2000);
  const refused = track(ask("refused"));
  await pass(950);
  expect(refused).toMatchObject({ state: "rejected", value: { message: "is busy" } });
  await pass(2000);
  ask("later");
  expect(sent).toEqual(["slow", "later"]);
});

test("a request that throws gives its place back", async () => {
  const { admission, sent, ask } = client();
  const send = () => expect.fail("It cannot be sent");
  await expect(admission.run({ purpose: "start", timeout: 1000, keys: () => [], send })).rejects.toThrow();
  ask("next");
  expect(sent).toEqual(["next"]);
});

test("a client that can send ahead does so to a distant server, and not to a slow one", async () => {
  const distant = client(100);
  for (let key = 0; key < 400; key++) distant.ask(`${key}`, "start", 40);
  await pass(400);
  expect(distant.sent).toHaveLength(400);

  const slow = client(100);
  let freeAt = 0;
  const send = () => {
    freeAt = Math.max(freeAt, Date.now()) + 40;
    return sleep(freeAt - Date.now());
  };
  const ask = (purpose) => slow.admission.run({ purpose, timeout: 60_000, keys: () => [], send });
  for (let key = 0; key < 400; key++) ask("start");
  for (let renewal = 0; renewal < 10; renewal++) {
    const renewing = track(ask("keep"));
    await pass(900);
    expect(renewing.state).toBe("resolved");
  }
});
