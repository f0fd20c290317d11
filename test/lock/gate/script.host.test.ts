import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { gateScript } from "../../../adapters/redis/lua/gate.ts";
import { gate, WHOLE } from "../../../src/lock/gate/machine.ts";
import { askScript } from "../../../src/lock/gate/script.ts";
import { freshPrefix, urls } from "../../fixtures/backends.ts";
import { connect, via } from "../../fixtures/clients.ts";

const { client, close } = await connect(via("ioredis", urls.redis));
afterAll(close);

// The test owns the script's clock, and hears what it publishes. Times are in minutes, so no key expires.
const script = `local sent = {}
local reply = (function() ${gateScript
  .replace('redis.call("TIME")', "{ table.remove(ARGV), 0 }")
  .replace('redis.pcall("PUBLISH", channel, head)', "sent[#sent + 1] = head")} end)()
return { reply, sent }`;
const MINUTE = 60_000;

const minutes = (least, most) => fc.integer({ min: least, max: most }).map((count) => count * MINUTE);
const id = fc.constantFrom("", "", "", "alice", "b o%b\n");
const floor = fc.constantFrom(0, 0, 0, 1_900_000_000_000_123);
const share = fc.constantFrom([WHOLE, WHOLE], [1, WHOLE], [1, 1], [1, 3], [2, 3], [3, 3]);
const caller = fc.record({
  id,
  share,
  ttl: minutes(1, 9),
  heartbeat: minutes(0, 6),
  maxHold: fc.constantFrom(0, 10 * MINUTE),
});
const action = fc.record({
  op: fc.constantFrom(
    "acquire",
    "acquire",
    "acquire",
    "acquire",
    "renew",
    "release",
    "renew by id",
    "release by id",
    "holders",
  ),
  who: fc.nat(5),
  wait: fc.oneof(fc.constant(0), fc.constant(0), minutes(0, 4)),
  id,
  floor,
});

test("the gate's script answers as the pure gate does, and wakes the same waiters", async () => {
  const hash = await client.script("LOAD", script);
  const statuses = new Set();
  const property = fc.asyncProperty(
    fc.array(caller, { minLength: 6, maxLength: 6 }),
    fc.array(action, { minLength: 30, maxLength: 60 }),
    async (callers, actions) => {
      const name = `${freshPrefix()}{key}`;
      const rounds = callers.map(() => 0);
      let [time, state, woken] = [1_800_000_000_000, undefined, []];
      const native = async (_script, _key, siblings, args) => {
        const [reply, sent] = await client.evalsha(
          hash,
          4,
          name,
          ...siblings.map((each) => `${name}:${each}`),
          ...args,
          time / 1000,
        );
        woken = sent;
        return reply;
      };

      for (const { op, who, wait, id, floor } of actions) {
        time += wait;
        const { share, ...own } = callers[who];
        const token = `inbox.${who}-${rounds[who]}`;
        const request = {
          acquire: { op, token, ...own, floor, weight: share[0], limit: share[1], maxWaiters: 3 },
          renew: { op, token, id: "", ttl: own.ttl, floor },
          release: { op, token, id: "" },
          "renew by id": { op: "renew", token: "", id: id || token, ttl: own.ttl, floor: 0 },
          "release by id": { op: "release", token: "", id },
          holders: { op, token: "", id: "" },
        }[op];
        // A token is never used again after its release.
        if (op === "release") rounds[who]++;

        const [next, expected] = gate.step(state, { earliest: time, latest: time }, request);
        state = next;
        statuses.add(expected.status);
        const answer = await askScript({ native }, "key", request);
        expect({ ...answer, woken }).toEqual({
          ...expected,
          woken: expected.woken.filter((each) => each !== request.token),
        });
      }
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 150 });
  expect([...statuses].sort()).toEqual(["full", "no", "wait", "yes"]);
});
