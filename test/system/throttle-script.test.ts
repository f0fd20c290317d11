// The throttle's Lua against the pure steps that specify it, and what it leaves on a real Redis.
import fc from "fast-check";
import { Redis } from "ioredis";
import { afterAll, expect, test } from "vitest";
import { redisStore } from "../../adapters/redis.ts";
import { upstashStore } from "../../adapters/upstash.ts";
import { createThrottle, memoryStore } from "../../mod.ts";
import { parseRecord } from "../../src/store/machine-record.ts";
import { run } from "../../src/store/run.ts";
import { sessionOf } from "../../src/store/session-of.ts";
import { throttleSource } from "../../src/throttle/lua.ts";
import { type Bucket, bucketMachine } from "../../src/throttle/machine.ts";
import { scriptedBucket } from "../../src/throttle/script.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { intercept } from "../fixtures/intercept.ts";
import { upstashClient } from "../fixtures/upstash.ts";
import { damaged } from "../work/fixtures/damage.ts";

const redis = new Redis(urls.redis);
afterAll(() => redis.disconnect());

const { constant: the, constantFrom: any, record } = fc;
const START = 4_000_000_000_000;

test("the script gives the answers of its pure steps, and leaves their state, for three writers that resend", async () => {
  const span = any(0.25, 10, 40, 6000);
  const take = record({ op: the("take"), span, limit: any(0, 20, 80) });
  const request = fc.oneof(
    { arbitrary: take, weight: 5 },
    record({ op: any("peek", "reset") }),
    record({ op: the("raise"), debt: span }),
    record({ op: the("giveBack"), span, wasClearAt: any(START, START + 30, START + 1e6) }),
  );
  const round = record({
    wait: any(0, 0, 0.5, 5, 30, 2600),
    writer: fc.nat(2),
    requests: fc.array(request, { minLength: 1, maxLength: 3 }),
    isResent: fc.boolean(),
  });
  const source = throttleSource()
    .replace('redis.call("TIME")', "{ ARGV[2], ARGV[3] }")
    .replaceAll('"PX", ttl', '"PX", 600000');
  const property = fc.asyncProperty(fc.array(round, { maxLength: 25, size: "max" }), async (rounds) => {
    const key = freshPrefix();
    let [time, state]: [number, Bucket | undefined] = [START, undefined];
    let resends = false;
    const native = async (_script, _key, _siblings, [text]) => {
      const send = () => redis.eval(source, 1, key, text, Math.floor(time / 1000), (time % 1000) * 1000);
      return resends ? send().then(send) : send();
    };
    const writers = [0, 1, 2].map(() => sessionOf({ ...memoryStore(), native }, "test"));
    for (const { wait, writer, requests, isResent } of rounds) {
      [time, resends] = [time + wait, isResent];
      const now = { earliest: time, latest: time };
      const expected = requests.map((each) => {
        const stepped = bucketMachine.step(state, now, each);
        state = stepped.state;
        return stepped.result;
      });
      expect(
        await Promise.all(requests.map((each) => run(writers[writer], scriptedBucket(), key, each))),
      ).toEqual(expected);
      const stored = parseRecord(bucketMachine, key, (await redis.get(key)) ?? '1:{"receipts":[]}');
      const peek = (bucket?: Bucket) => bucketMachine.step(bucket, now, { op: "peek" }).result;
      expect(peek(stored.state)).toEqual(peek(state));
      expect(stored.receipts.length).toBeLessThanOrEqual(3);
    }
  });
  await fc.assert(property, { seed: 15, numRuns: 60 });
});

test("a late copy of a take that was overtaken, or of a reset, does nothing", async () => {
  const plain = redisStore(redis, { prefix: freshPrefix() });
  const resends: (() => Promise<unknown>)[] = [];
  const store = intercept(plain, (_, send) => resends.push(send) && send());
  const [api, other] = [store, plain].map((each) => createThrottle(each, "api", { burst: 5 }));
  await api.take("key").then(() => api.take("key"));
  await api.reset("new").then(() => other.take("new"));
  for (const resend of resends) await resend();
  expect([(await other.peek("key")).remaining, (await other.peek("new")).remaining]).toEqual([3, 4]);
});

test.for([
  ["Redis", (prefix: string) => redisStore(redis, { prefix })],
  ["Upstash", (prefix: string) => upstashStore(upstashClient(urls.upstash), { prefix })],
] as const)("on %s, a take is one request, and a key one small record that expires", async ([, open]) => {
  const prefix = freshPrefix();
  const methods: string[] = [];
  const store = intercept(open(prefix), ({ method }, send) => methods.push(method) && send());
  const api = createThrottle(store, "api", { period: "1m", burst: 100 });
  await api.take("key");
  await Promise.all(Array.from({ length: 64 }, () => api.take("key")));
  expect(methods).toEqual(["native", "native"]);
  const keys = await redis.keys(`${prefix}*`);
  expect([keys.length, (await redis.strlen(keys[0])) < 150]).toEqual([1, true]);
  expect((await redis.pttl(keys[0])) / 60_000).toBeCloseTo(65, 0);
});

test("takes on many keys at once each get their own answer, and one damaged key fails alone", async () => {
  const store = redisStore(redis, { prefix: freshPrefix() });
  await store.set("throttle:api:13", "junk");
  const api = createThrottle(store, "api", { burst: 100 });
  const keys = Array.from({ length: 80 }, (_, at) => at + 1);
  const left = keys.map((key) => api.take(key, { cost: key }).then(({ remaining }) => remaining, String));
  expect(await Promise.all(left)).toEqual(
    keys.map((key) => (key === 13 ? expect.stringContaining("corrupt") : 100 - key)),
  );
});

test("a script and compare-and-swap share a key, and keep each other's receipts", async () => {
  const store = redisStore(redis, { prefix: freshPrefix() });
  const handles = [store, { ...store, native: undefined }].map((each) =>
    createThrottle(each, "api", { burst: 20 }),
  );
  const answers = [];
  for (let at = 0; at < 10; at++) answers.push(await handles[at % 2].take("key"));
  const record = parseRecord(bucketMachine, "key", await store.get("throttle:api:key"));
  expect([answers.every(({ allowed }) => allowed), record.receipts.length]).toEqual([true, 2]);
  expect((await handles[0].peek("key")).remaining).toBeOneOf([9, 10]);
});

test.for([
  '1:{"state":4000000000000.000001,"receipts":[["writer 0 1700000000000000",7,1700000005000]]}',
  '1:{"state":4000000000000.5,"receipts":[["",0.5,4000000000000],["writer",7,1700000005000]],"dropped":5}',
])("a damaged %s is read soundly or refused", async (sound) => {
  const store = redisStore(redis, { prefix: freshPrefix() });
  const api = createThrottle(store, "api");
  const property = fc.asyncProperty(damaged(sound), async (text) => {
    await store.set("throttle:api:key", text);
    const outcome = await api.take("key").catch(String);
    if (typeof outcome === "string") expect(outcome).toMatch(/^StoreError: .*its record/);
    else expect(Object.values(outcome).slice(1).every(Number.isFinite)).toBe(true);
    if (!outcome.allowed) expect(await store.get("throttle:api:key")).toBe(text);
    else expect(() => parseRecord(bucketMachine, "key", text)).not.toThrow();
  });
  await fc.assert(property, { seed: 15, numRuns: 150 });
});
