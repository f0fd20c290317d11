import { expect, test } from "vitest";
import { explore, loadGate } from "../sim/gate/explore.ts";
import type { Flaw } from "../sim/gate/rules.ts";
import { type Name, scenarios } from "./fixtures/gate-scenarios.ts";

const planted: [what: string, Name, Flaw["rule"], from: string, to: string][] = [
  [
    "a release that frees whoever holds",
    "a mutex",
    "capacity",
    "return removeHolders(draft, isLeaving);",
    "return removeHolders(draft, (bidder) => isLeaving(bidder) || isGranted(bidder));",
  ],
  [
    "a reservation that weighs nothing",
    "a semaphore with mixed weights",
    "capacity",
    "(sum, { weight }) => sum + weight,",
    "(sum, { weight, fence }) => sum + (fence ? weight : 0),",
  ],
  ["a renewal that shortens a term", "a mutex", "capacity", "Math.max(holder.deadline, wanted)", "wanted"],
  [
    "expiry by the late bound of the clock",
    "two clients by a blurred clock",
    "order",
    "holder.deadline > now.earliest",
    "holder.deadline > now.latest",
  ],
  [
    "a resend that leaves the maxHold where it was",
    "a mutex with a maxHold",
    "capacity",
    "{ ...bidder, cap }",
    "{ ...bidder, cap: bidder.cap ?? cap }",
  ],
  ["a fence from the clock alone", "a mutex", "fences", "Math.max(fence + 1, ", "Math.max("],
  ["a record that goes before the clock has passed its fence", "a mutex", "fences", "fence / 1000 + 1", "0"],
  [
    "a reader that passes a waiting writer",
    "a read-write lock",
    "order",
    "draft.waiters.length === 0 && ",
    "",
  ],
  [
    "a newcomer that joins at the front",
    "a mutex",
    "order",
    "draft.waiters.concat({ ...bidder, since: Math.floor(draft.now.latest) })",
    "[bidder, ...draft.waiters]",
  ],
  ["a shared heartbeat that keeps nobody", "a mutex", "order", "{ ...waiter, deadline }", "{ ...waiter }"],
  ["a reservation that wakes nobody", "a mutex", "news", "draft.reserved.push(", "void ("],
  [
    "a direct grant of a whole term to a waiter that may be dead",
    "a mutex that is handed over directly",
    "progress",
    "{ ...waiter, fence: draft.fence }",
    "{ ...waiter, fence: draft.fence, deadline: deadline + 1 }",
  ],
  [
    "a notice that promises more than the record has",
    "a mutex that is handed over directly",
    "capacity",
    "const { token, deadline } = waiter;",
    "const { token } = waiter; const deadline = waiter.deadline + 1;",
  ],
  [
    "direct grants that share a fence",
    "a read-write lock that is handed over directly",
    "fences",
    "if (isDirect) draft.fence = nextFence(draft);",
    "if (isDirect && draft.reserved.length === 0) draft.fence = nextFence(draft);",
  ],
  ["a shared heartbeat that hides a turn", "a mutex", "progress", "absent: [...absent]", "absent: []"],
  ["holders that never expire", "a mutex", "progress", "holder.deadline > now.earliest", "true"],
  [
    "a dead waiter that stays at the head",
    "a mutex",
    "progress",
    "if (head.deadline > draft.now.earliest) {",
    "if (head.deadline <= draft.now.earliest) break; {",
  ],
];

test.each(planted)("the exploration catches %s", async (_, name, rule, from, to) => {
  const flawed = await loadGate({ file: "src/lock/gate/machine.ts", from, to });
  expect(explore(flawed, scenarios[name]).flaw?.rule).toBe(rule);
});
