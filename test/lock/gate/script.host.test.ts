import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { gateScript } from "../../../adapters/redis/lua/gate.ts";
import { gate } from "../../../src/lock/gate/machine.ts";
import { tokenOf, WHOLE } from "../../../src/lock/gate/requests.ts";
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
const id = fc.constantFrom(undefined, undefined, undefined, "alice", "b o%b\n");
const leastFence = fc.constantFrom(undefined, undefined, undefined, 1_900_000_000_000_123);
const share = fc.constantFrom([WHOLE, WHOLE], [1, WHOLE], [1, 1], [1, 3], [2, 3], [3, 3]);
const caller = fc.record({
  id,
  share,
  ttl: minutes(1, 9),
  heartbeat: minutes(0, 6),
  maxHold: fc.constantFrom(Infinity, 10 * MINUTE),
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
  leastFence,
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

      for (const { op, who, wait, id, leastFence } of actions) {
        time += wait;
        const { share, heartbeat, ...own } = callers[who];
        const [weight, limit] = share;
        const token = `inbox.${who}-${rounds[who]}`;
        const queue = heartbeat > 0 ? { heartbeat, maxWaiters: 3 } : undefined;
        const request = {
          acquire: { op, token, ...own, leastFence, weight, limit, queue },
          renew: { op, holder: { token }, ttl: own.ttl, leastFence },
          release: { op, holder: { token } },
          "renew by id": { op: "renew", holder: { id: id ?? token }, ttl: own.ttl },
          "release by id": id ? { op: "release", holder: { id } } : { op: "releaseAll" },
          holders: { op },
        }[op];
        // A token is never used again after its release.
        if (op === "release") rounds[who]++;

        const stepped = gate.step(state, { earliest: time, latest: time }, request);
        const { answer, reserved } = stepped.result;
        state = stepped.state;
        statuses.add(answer.status);
        expect(await askScript({ native }, "key", request)).toEqual(answer);
        expect(woken).toEqual(reserved.filter((each) => each !== tokenOf(request)));
      }
    },
  );
  await fc.assert(property, { seed: 4, numRuns: 150 });
  expect([...statuses].sort()).toEqual([
    "full",
    "granted",
    "listed",
    "refused",
    "released",
    "renewed",
    "waiting",
  ]);
});
