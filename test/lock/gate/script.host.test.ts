import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { gateSource } from "../../../src/lock/gate/lua.ts";
import { gate } from "../../../src/lock/gate/machine.ts";
import { DIRECT, parseNotice, tokenOf, WHOLE } from "../../../src/lock/gate/requests.ts";
import { scriptedGate } from "../../../src/lock/gate/script.ts";
import { freshPrefix, urls } from "../../fixtures/backends.ts";
import { connect, via } from "../../fixtures/clients.ts";

const { client, close } = await connect(via("ioredis", urls.redis));
afterAll(close);

// The test owns the script's clock, and hears what it publishes. Times are in minutes, so no key expires.
const underTest = (source) => `local sent, testTime = {}, table.remove(ARGV)
local replies = (function() ${source
  .replace('redis.call("TIME")', '{ testTime, "0" }')
  .replace('redis.pcall("PUBLISH", channel, notice)', "sent[#sent + 1] = notice")} end)()
return { type(replies) == "string" and { replies } or replies, sent }`;
const MINUTE = 60_000;
const gateScript = gateSource();

const minutes = (least, most) => fc.integer({ min: least, max: most }).map((count) => count * MINUTE);
const id = fc.constantFrom(undefined, undefined, undefined, "alice", "b o%b\n");
const leastFence = fc.constantFrom(undefined, undefined, undefined, 1_900_000_000_000_123);
const share = fc.constantFrom([WHOLE, WHOLE], [1, WHOLE], [1, WHOLE], [1, 1], [1, 3], [2, 3], [3, 3]);
const caller = fc.record({
  id,
  share,
  ttl: minutes(1, 9),
  heartbeat: minutes(0, 6),
  maxHold: fc.constantFrom(Infinity, 10 * MINUTE),
});
const action = fc.record({
  op: fc.constantFrom(
    ...Array(5).fill("acquire"),
    "keep",
    "renew",
    "release",
    "release",
    "renew by id",
    "release by id",
    "holders",
    "waiters",
  ),
  key: fc.constantFrom("a", "a", "a", "a", "b"),
  who: fc.nat(5),
  id,
  leastFence,
});
/** The requests of one script. */
const batch = fc.record({
  wait: fc.oneof(fc.constant(0), fc.constant(0), minutes(0, 4)),
  actions: fc.oneof(
    fc.array(action, { minLength: 1, maxLength: 1 }),
    fc.array(action, { minLength: 1, maxLength: 5 }),
  ),
});

/** Three line up for a free gate, the first leaves, and the second claims. */
const handOver = fc.tuple(minutes(0, 4), leastFence).map(([wait, leastFence]) => [
  { wait: 0, actions: [0, 1, 2].map((who) => ({ op: "acquire", key: "a", who })) },
  { wait: 0, actions: [{ op: "release", key: "a", who: 0 }] },
  { wait, actions: [{ op: "acquire", key: "a", who: 1, leastFence }] },
]);

/** Turns actions into requests. A token is never used again after its release. */
function requestMaker(callers) {
  const rounds = {};
  return ({ op, key, who, id, leastFence }) => {
    const { share, heartbeat, ...own } = callers[who];
    const [weight, limit] = share;
    const tokenFor = (at) => `inbox.${key}${at}-${rounds[key + at] ?? 0}${at % 3 ? DIRECT : ""}`;
    const token = tokenFor(who);
    const queue = heartbeat > 0 ? { heartbeat, maxWaiters: 3 } : undefined;
    if (op === "release") rounds[key + who] = (rounds[key + who] ?? 0) + 1;
    return {
      acquire: { op, token, ...own, leastFence, weight, limit, queue },
      keep: { op, tokens: [0, 1, 2].map((at) => tokenFor((who + at) % 6)), heartbeat: heartbeat || MINUTE },
      renew: { op, holder: { token }, ttl: own.ttl, leastFence },
      release: { op, holder: { token } },
      "renew by id": { op: "renew", holder: { id: id ?? token }, ttl: own.ttl },
      "release by id": id ? { op: "release", holder: { id } } : { op: "releaseAll" },
      holders: { op },
      waiters: { op },
    }[op];
  };
}

/** Sends requests as one script, and gives their results and the tokens that it published. */
async function askTogether(hash, prefix, time, requests) {
  const { encode, decode } = scriptedGate().lua;
  const calls = requests.map(({ key, request }) => ({
    name: `${prefix}{${key}}`,
    ...encode([request], { horizon: 5000 }),
  }));
  const keys = calls.flatMap(({ name, siblings }) => [name, ...siblings.map((each) => `${name}:${each}`)]);
  const args = calls.flatMap((call) => call.args);
  const [replies, published] = await client.evalsha(hash, keys.length, keys, args, time / 1000);
  const results = requests.map(({ key, request }, at) => decode([replies[at]], [request], key)[0].result);
  return { results, published };
}

const crowded = gateScript.replace("local CROWD = 16", "local CROWD = 1");

test.each([
  ["as it is", gateScript, true],
  ["where two holders are a crowd", crowded, false],
  ["where a crowd keeps its gaps", crowded.replace("GAPS_PER_HOLDER = 0.25", "GAPS_PER_HOLDER = 9"), false],
])(
  "the gate's script, %s, answers as the pure gate does, and wakes the same waiters",
  async (_, source, isExact) => {
    expect(source === gateScript).toBe(isExact);
    const hash = await client.script("LOAD", underTest(source));
    const statuses = new Set();
    const property = fc.asyncProperty(
      fc.array(caller, { minLength: 6, maxLength: 6 }),
      handOver,
      fc.array(batch, { minLength: 20, maxLength: 40 }),
      async (callers, opening, batches) => {
        const [prefix, requestFor, states] = [freshPrefix(), requestMaker(callers), {}];
        let time = 1_800_000_000_000;
        for (const { wait, actions } of [...opening, ...batches]) {
          time += wait;
          const requests = actions.map((each) => ({ key: each.key, request: requestFor(each) }));
          const { results, published } = await askTogether(hash, prefix, time, requests);
          const expected = requests.map(({ key, request }, at) => {
            const { state, result } = gate.step(states[key], { earliest: time, latest: time }, request);
            const { answer, reserved } = result;
            states[key] = state;
            statuses.add(answer.status);
            for (const notice of reserved) statuses.add(parseNotice(notice).grant ? "direct" : "reserved");
            // A crowd knows only a time before which none of its terms ends.
            const { retryIn } = results[at].answer;
            if (!isExact && retryIn > 0 && retryIn < answer.retryIn) answer.retryIn = retryIn;
            return {
              answer,
              reserved: reserved.filter((each) => parseNotice(each).token !== tokenOf(request)),
            };
          });
          expect(results).toEqual(expected);
          expect(published.sort()).toEqual(expected.flatMap(({ reserved }) => reserved).sort());
        }
      },
    );
    await fc.assert(property, { seed: 4, numRuns: 100 });
    expect([...statuses].sort().join()).toBe(
      "direct,full,granted,kept,listed,refused,released,renewed,reserved,waiting",
    );
  },
);

test("the short cuts answer and store what the long way does", async () => {
  const longWayOnly = gateScript.replace(/elseif (token|not record or .*) then/g, "elseif false then");
  expect(longWayOnly.match(/elseif false then/g)).toHaveLength(2);
  const hashes = await Promise.all(
    [gateScript, longWayOnly].map((each) => client.script("LOAD", underTest(each))),
  );
  const outcomeOf = async (hash, callers, batches) => {
    const [prefix, requestFor, seen] = [freshPrefix(), requestMaker(callers), [] as unknown[]];
    const record = `${prefix}{a}`;
    let time = 1_800_000_000_000;
    for (const { wait, actions } of batches) {
      time += wait;
      const requests = actions.map((each) => ({ key: each.key, request: requestFor(each) }));
      seen.push(await askTogether(hash, prefix, time, requests), await client.get(record));
      seen.push(
        await client.zrange(`${record}:queue`, 0, -1),
        Math.round((await client.pttl(record)) / MINUTE),
      );
    }
    return seen;
  };
  const property = fc.asyncProperty(
    fc.array(caller, { minLength: 6, maxLength: 6 }),
    fc.array(batch, { minLength: 4, maxLength: 8 }),
    async (callers, batches) => {
      const [short, long] = await Promise.all(hashes.map((hash) => outcomeOf(hash, callers, batches)));
      expect(short).toEqual(long);
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 100 });
});

test("a crowd that turns over is changed in place, and its gaps do not pile up", async () => {
  const [prefix, time] = [freshPrefix(), 1_800_000_000_000];
  const hash = await client.script("LOAD", underTest(gateScript));
  const tokenAt = (at) => `inbox.${1000 + at}`;
  const bid = { op: "acquire", weight: 1, limit: 40, ttl: MINUTE, maxHold: Infinity };
  let state: unknown;
  const ask = async (request) => {
    const { results } = await askTogether(hash, prefix, time, [{ key: "a", request }]);
    const stepped = gate.step(state, { earliest: time, latest: time }, request);
    state = stepped.state;
    expect(results).toEqual([stepped.result]);
  };
  const gapCounts = new Set();
  for (let at = 0; at < 100; at++) {
    await ask({ ...bid, token: tokenAt(at) });
    await ask({ op: "renew", holder: { token: tokenAt(at - 7) }, ttl: MINUTE + at });
    await ask({ op: "release", holder: { token: tokenAt(at - 39) } });
    gapCounts.add((await client.get(`${prefix}{a}`)).split("\ngap ").length - 1);
  }
  expect([...gapCounts]).toEqual([0, 1, 2, 3, 4, 5, 6, 7, 8, 9]);
  await ask({ op: "renew", holder: { token: tokenAt(99) }, ttl: 60 * MINUTE });
  expect(await client.get(`${prefix}{a}`)).toContain("\ngap ");
  expect(await client.pttl(`${prefix}{a}`)).toBeGreaterThan(59 * MINUTE);
  await ask({ op: "holders" });
});
