import { expect, test } from "vitest";
import { type CheckName, simulatedViolations as violations } from "../sim/history.ts";
import { compile, type Edit, type Library } from "../sim/library.ts";
import { featureOf, hasLongTerms, simulate } from "../sim/simulate.ts";
import type { Feature } from "../sim/workloads.ts";

const compiled = new Map<Edit, Library>();

async function compileOnce(edit: Edit): Promise<Library> {
  const flawed = compiled.get(edit) ?? (await compile(edit));
  compiled.set(edit, flawed);
  return flawed;
}

const gate = "src/lock/gate/machine.ts";
const once = "src/once/machine.ts";
const job = "src/job/machine.ts";
const ledger = "src/job/ledger.ts";
const swapLoop = "src/store/swap-loop.ts";
const blindSwap = {
  file: swapLoop,
  from: "swapOn(store, { key, expected, value, ttl, frees })",
  to: "store.set(key, value).then(() => true)",
};
const fence = "Math.max(fence + 1, Math.floor(now.latest * 1000))";

const planted: [string, Feature, CheckName, Edit][] = [
  [
    "a release that frees whoever holds",
    "mutex",
    "capacity",
    { file: gate, from: "draft.holders.filter((bidder) => !isLeaving(bidder))", to: "[]" },
  ],
  [
    "a renewal that revives",
    "mutex",
    "capacity",
    {
      file: gate,
      from: 'if (!bidder || !isGranted(bidder)) return { status: "refused" };',
      to: 'if (!bidder?.fence) { const revived = { token: "revived", id: holder.id ?? "", weight: 2 ** 31, limit: 2 ** 31, deadline: 1, fence: 1 }; draft.holders.push(revived); return { status: "renewed", fence: extend(draft, revived, ttl), token: "revived" }; }',
    },
  ],
  [
    "a term that counts from the reply",
    "mutex",
    "capacity",
    {
      file: "src/lock/take.ts",
      from: "fence, ttl, age, maxHold",
      to: "fence, ttl, age: ((at) => () => now() - at)(now()), maxHold",
    },
  ],
  [
    "expiry by the client's clock",
    "semaphore",
    "capacity",
    { file: gate, from: "holder.deadline > now.earliest", to: "holder.deadline > Date.now()" },
  ],
  ["fences from the client's clock", "mutex", "fences", { file: gate, from: fence, to: "Date.now() * 1000" }],
  ["a fence that never changes", "mutex", "fenced updates", { file: gate, from: fence, to: "1" }],
  [
    "holders that never expire",
    "mutex",
    "progress",
    { file: gate, from: "holder.deadline > now.earliest", to: "true" },
  ],
  [
    "a load that writes without its lease",
    "cache",
    "deletes",
    {
      file: "src/cache/load-lease.ts",
      from: "record.loadId === this.loadId && record.leasedUntil !== undefined",
      to: "true",
    },
  ],
  [
    "a direct grant whose term counts from its notice",
    "mutex",
    "capacity",
    {
      file: "src/lock/gate/waiter.ts",
      from: "Math.min(heartbeat, deadline - time - age() * (1 + DRIFT))",
      to: "heartbeat",
    },
  ],
  [
    "a put whose refusal is taken for success",
    "cache",
    "deletes",
    { file: "src/cache/scripted/writer.ts", from: 'if (answer === "yes")', to: "if (answer)" },
  ],
  [
    "an offered lease that counts though its tag has been deleted",
    "cache",
    "deletes",
    {
      file: "src/cache/tiers.ts",
      from: "if (!allMatch(record.stamps, tokens)) return lookup;",
      to: "if (record.value && !allMatch(record.stamps, tokens)) return lookup;",
    },
  ],
  [
    "a resent write that counts twice",
    "counter",
    "totals",
    { file: swapLoop, from: "if (landed) return landed.outcomes;", to: "" },
  ],
  [
    "a guess that is believed without a swap",
    "sequence",
    "numbers",
    { file: swapLoop, from: "if (!(await this.#swap(", to: "if (!(isGuess || await this.#swap(" },
  ],
  ["a sequence written without a guard", "sequence", "numbers", blindSwap],
  ["a queue written without a guard", "queue", "items", blindSwap],
  [
    "a lapsed holder that overwrites its successor",
    "once",
    "results",
    {
      file: once,
      from: 'if (!run || !isOwn) return { state, result: "lost" };',
      to: 'if (!run) return { state, result: "lost" };',
    },
  ],
  [
    "a duplicate that takes a live lease",
    "once",
    "reruns",
    { file: once, from: "isLeased(run, now) || isResend", to: "isResend" },
  ],
  [
    "a once's lease that is never renewed",
    "once",
    "renewals",
    { file: once, from: "{ ...run, ...leased(terms, now) }", to: "run" },
  ],
  [
    "a waiter in another process that runs again what threw",
    "once",
    "shared failures",
    { file: once, from: "last.attempt >= waitedFor", to: "false" },
  ],
  [
    "an error that is kept from the duplicates in its own process",
    "once",
    "shared failures",
    { file: "src/once/holder.ts", from: "duplicates.fail(this.#grant, error)", to: "{}" },
  ],
  [
    "a failure that is replayed to later calls",
    "once",
    "stale failures",
    { file: once, from: "waitedFor > 0 && ", to: "" },
  ],
  [
    "a tick that is forgotten once a later one has succeeded",
    "job",
    "ticks",
    { file: ledger, from: "printTicks(succeeded)", to: "printTicks(succeeded.slice(-1))" },
  ],
  [
    "a tick that threw, and runs again on the next server",
    "job",
    "ticks",
    { file: job, from: "attempt <= outcome.attempts", to: "attempt < outcome.attempts" },
  ],
  [
    "a late tick that is skipped for a later one's success",
    "job",
    "missed ticks",
    { file: ledger, from: "this.#succeeded.includes(tick)", to: "this.#succeeded.at(-1) >= tick" },
  ],
  [
    "a tick that is compared with the store's clock",
    "job",
    "missed ticks",
    { file: ledger, from: " && lastSuccessAt !== ledger.successAt", to: "" },
  ],
  [
    "a retry that is skipped",
    "job",
    "missed ticks",
    { file: job, from: "outcome && attempt <= outcome.attempts", to: "outcome" },
  ],
];

test.each(planted)("the checks catch %s", async (_, feature, check, edit) => {
  const flawed = await compileOnce(edit);
  let caught: string | undefined;
  for (let seed = 0; seed < 12_000 && !caught; seed++) {
    if (featureOf(seed) === feature) caught = violations(await simulate(flawed, seed))[check];
  }
  expect(caught).toBeTypeOf("string");
});

const attempt = "src/lock/gate/attempt.ts";
const endingSentOnce = {
  file: "src/core/kept-term.ts",
  from: "if (!isResend) this.#resend(send);",
  to: "",
};

/** These harm nobody's data, and pass once a term has run out. */
const slowing: [string, Feature, [caughtBy: CheckName, ...mayAlsoFire: CheckName[]], Edit][] = [
  ["a lock's release that is never sent again", "mutex", ["abandonment"], endingSentOnce],
  ["the end of a counter's batch that is never sent again", "counter", ["abandonment"], endingSentOnce],
  ["the end of a queue's batch that is never sent again", "queue", ["abandonment"], endingSentOnce],
  ["the end of a once's run that is never sent again", "once", ["abandonment"], endingSentOnce],
  ["the end of a load that is never sent again", "cache", ["abandonment"], endingSentOnce],
  [
    "a failed wait whose release is never sent again",
    "semaphore",
    ["abandonment"],
    { file: attempt, from: "retryInBackground(lifetime, send)", to: "false" },
  ],
  [
    "a term that outlasts its dead holder's ttl",
    "mutex",
    ["abandonment"],
    { file: gate, from: "draft.now.latest + ttl", to: "draft.now.latest + ttl + 1000" },
  ],
  [
    "a waiter that gives up its place after the request timeout",
    "mutex",
    ["patience"],
    {
      file: attempt,
      from: "this.#waiter ? timeLeft : Math.min(timeLeft, patience)",
      to: "Math.min(timeLeft, patience)",
    },
  ],
  [
    "a wait that goes on past its timeout",
    "mutex",
    ["deadlines"],
    {
      file: "src/lock/gate/waiter.ts",
      from: "if (timeLeft <= 0 && !this.#watch.hasRung)",
      to: "if (timeLeft < -10_000)",
    },
  ],
  [
    "a waiter that sleeps through its turn",
    "mutex",
    ["idleness", "order"],
    {
      file: "src/lock/gate/waiter.ts",
      from: "!this.#line.isFirst(this)",
      to: "true",
    },
  ],
  [
    "a shared heartbeat that keeps only the first place",
    "mutex",
    ["order"],
    {
      file: gate,
      from: "isNamed(waiter) ? { ...waiter, deadline }",
      to: "waiter.token === tokens[0] ? { ...waiter, deadline }",
    },
  ],
];

test.each(slowing)("only the checks of progress catch %s", async (_, feature, [check, ...allowed], edit) => {
  const flawed = await compileOnce(edit);
  const fired = new Set<string>();
  for (let seed = 0; seed < 48_000 && !fired.has(check); seed++) {
    if (featureOf(seed) !== feature || !hasLongTerms(seed)) continue;
    for (const name of Object.keys(violations(await simulate(flawed, seed)))) fired.add(name);
  }
  for (const name of allowed) fired.delete(name);
  expect([...fired]).toEqual([check]);
});
