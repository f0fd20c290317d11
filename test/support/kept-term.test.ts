import { expect, test, vi } from "vitest";
import { LockLostError, StoreError } from "../../mod.ts";
import { stopwatch } from "../../src/core/clock.ts";
import { KeptTerm, type TermOptions } from "../../src/core/kept-term.ts";
import { sleep } from "../fixtures/events.ts";
import { never, pass, stall, useVirtualClock } from "./fixtures/virtual-clock.ts";

useVirtualClock();

const down = () => Promise.reject(new StoreError("Down"));

function termOf(options: Partial<TermOptions> = {}) {
  const renew = vi.fn(options.renew ?? (async () => true));
  return { term: new KeptTerm({ name: "k", length: 3000, age: stopwatch(), ...options, renew }), renew };
}

test("a term counts from before its request, and its signal aborts when it runs out", async () => {
  const age = stopwatch();
  await pass(1000);
  const { term } = termOf({ age });
  const { signal } = term;
  expect(term.left).toBe(2000);
  await pass(1999);
  expect(signal.aborted).toBe(false);
  await pass(1);
  expect([signal.reason, term.left]).toEqual([expect.any(LockLostError), 0]);
});

test("so does a renewal", async () => {
  const { term } = termOf({ renew: () => sleep(400).then(() => true) });
  await pass(1000);
  term.renew();
  await pass(400);
  expect(term.left).toBe(2600);
});

test("a frozen process knows of its loss before any timer fires", async () => {
  const { term, renew } = termOf();
  term.keepRenewing();
  stall(3000);
  expect([term.left, await term.renew(), renew.mock.calls]).toEqual([0, false, []]);
});

test("a term that can revive is renewed after a freeze", async () => {
  const { term } = termOf({ canRevive: true });
  term.keepRenewing();
  stall(60_000);
  await pass(1000);
  expect([term.left, term.loss]).toEqual([3000, undefined]);
});

test("it is renewed after each third, up to its maxHold", async () => {
  const { term, renew } = termOf({ maxHold: 5500 });
  term.keepRenewing();
  await pass(5499);
  expect([renew.mock.calls, term.left]).toEqual([[[3000], [3000], [2500]], 1]);
  await pass(1);
  expect(term.loss).toBeInstanceOf(LockLostError);
});

test("it lasts on a store whose every reply takes over half of it", async () => {
  const { term, renew } = termOf({ renew: () => sleep(1650).then(() => true) });
  term.keepRenewing();
  await pass(30_000);
  expect([term.loss, renew.mock.calls.length]).toEqual([undefined, 30]);
});

test("a renewal that is never answered is given up for the next", async () => {
  const { term, renew } = termOf();
  renew.mockImplementationOnce(never);
  term.keepRenewing();
  await pass(10_000);
  expect(term.loss).toBeUndefined();
});

test("a renewal that fails is reported and tried again, and one that is refused loses the term", async () => {
  const [onError, onLost] = [vi.fn(), vi.fn()];
  const { term, renew } = termOf({ onError, onLost });
  renew.mockImplementationOnce(down).mockResolvedValueOnce(true).mockResolvedValueOnce(false);
  term.keepRenewing();
  await pass(1300);
  expect([onError.mock.calls.length, term.left]).toEqual([1, 3000]);
  await pass(1000);
  expect([onLost.mock.calls, term.signal.aborted, vi.getTimerCount()]).toEqual([[[term.loss]], true, 0]);
});

test("ending stops the renewals, and does not abort the signal", async () => {
  const { term, renew } = termOf();
  const { signal } = term;
  term.keepRenewing();
  expect(await term.end(async ({ isResend }) => isResend)).toBe(false);
  await pass(10_000);
  expect([renew.mock.calls, signal.aborted, term.left]).toEqual([[], false, 0]);
});

test("an ending that fails rejects, and is sent again until it succeeds", async () => {
  const send = vi
    .fn(async () => {})
    .mockImplementationOnce(down)
    .mockImplementationOnce(down);
  await expect(termOf().term.end(send)).rejects.toMatchObject({ outcomeUnknown: true });
  await pass(3000);
  expect(send.mock.calls).toEqual([[{ isResend: false }], [{ isResend: true }], [{ isResend: true }]]);
});

test("it is not sent again once the term has run out", async () => {
  const send = vi.fn(down);
  await expect(termOf().term.end(send)).rejects.toThrow("Down");
  await pass(3000);
  expect([send.mock.calls.length > 3, vi.getTimerCount()]).toEqual([true, 0]);
});

test("nor after an error that is not the store's", async () => {
  await expect(termOf().term.end(() => Promise.reject(new TypeError("Wrong")))).rejects.toThrow("Wrong");
  expect(vi.getTimerCount()).toBe(0);
});

test("a short first term is renewed at once, and quietly", async () => {
  const onRenewed = vi.fn();
  const { term, renew } = termOf({ firstTerm: 300, renew: () => sleep(10).then(() => true), onRenewed });
  expect([term.left, renew.mock.calls]).toEqual([300, [[3000]]]);
  await pass(10);
  expect([term.left, onRenewed.mock.calls]).toEqual([2990, []]);
  await pass(5000);
  expect(term.left).toBeGreaterThan(1900);
});

test("its renewal is sent again within it, and without an answer it is lost on time", async () => {
  const { term, renew } = termOf({ firstTerm: 300, renew: never });
  const { signal } = term;
  term.keepRenewing();
  await pass(299);
  expect([signal.aborted, renew.mock.calls.length]).toEqual([false, 3]);
  await pass(1);
  expect(signal.aborted).toBe(true);
});

test.each([true, false])("after a stall past it, the renewal's answer decides: %s", async (answer) => {
  const { term } = termOf({ firstTerm: 300, renew: () => sleep(305).then(() => answer) });
  stall(1000);
  expect([term.left, term.loss, !!term.doubt]).toEqual([0, undefined, true]);
  await pass(320);
  expect([term.left > 0, !term.loss, term.doubt]).toEqual([answer, answer, undefined]);
});

test("the end of a lost term is sent again for as long as an unanswered renewal may have kept it", async () => {
  const { term } = termOf({ firstTerm: 300, renew: never });
  await pass(300);
  const send = vi.fn(down);
  await term.end(send).catch(() => {});
  await pass(2000);
  const tries = send.mock.calls.length;
  await pass(10_000);
  const total = send.mock.calls.length;
  await pass(10_000);
  expect([!!term.loss, tries > 5, total > tries, send.mock.calls.length]).toEqual([true, true, true, total]);
});

test("a process that keeps stalling gets that moment only once", async () => {
  const { term } = termOf({ firstTerm: 300, renew: never });
  const { signal } = term;
  stall(40);
  await pass(300);
  stall(40);
  await pass(10);
  expect(signal.aborted).toBe(true);
});
