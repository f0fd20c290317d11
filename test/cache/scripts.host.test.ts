import fc from "fast-check";
import { afterAll, expect, test } from "vitest";
import { BLANK, printCacheRecord } from "../../src/cache/record.ts";
import { lookScript, putScript, swapScript } from "../../src/cache/scripted/lua.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { connect, via } from "../fixtures/clients.ts";
import { runScript } from "../sim/scripts.ts";

const { client, close } = await connect(via("ioredis", urls.redis));
afterAll(close);

const NOW = 1_800_000_000_000;
const KEY = "cache:name:key";
const TTL = "3600000";
const scripts = { look: lookScript(), put: putScript(), swap: swapScript() };

const around = fc.constantFrom(-7000, -1, 0, 1, 7000).map((offset) => NOW + offset);
const record = fc.oneof(
  fc.constantFrom(undefined, undefined, "2:from the future", "1:nonsense"),
  fc
    .record({
      epoch: fc.oneof(
        fc.constantFrom(undefined, "untimed", "12345untimed"),
        around.map((time) => `${time}.id`),
      ),
      stamps: fc.constantFrom([], [{ tag: "", token: "t" }], [{ tag: '],1,2,3,4]"é\t', token: "t" }]),
      value: fc.option(
        fc.record({ body: fc.constant("[],9,9,9,9]"), ttl: fc.constantFrom(10, 5000), freshUntil: around }),
        { nil: undefined },
      ),
      keepUntil: around,
      lateId: fc.constantFrom(undefined, "late"),
    })
    .map((fields) => printCacheRecord({ ...BLANK, ...fields })),
);
const request = fc.record({
  kind: fc.constantFrom("read", "clock", "clock", "offer", "offer", "swap", "put", "put", "put"),
  from: around,
  until: around,
  since: fc.oneof(around, fc.constant("")),
  isExpected: fc.boolean(),
  leastTtl: fc.constantFrom(0, 5000),
  receipt: fc.constantFrom("a", "b"),
  serial: fc.constantFrom("9", "10"),
  value: record.filter((text) => !!text?.endsWith("\n")),
});

function callOf({ kind, from, until, since, isExpected, leastTtl, receipt, serial, value }, stored) {
  const expected = isExpected && !stored?.startsWith("2") ? stored : undefined;
  const write = [value, TTL, "", ""];
  if (kind === "put")
    return ["put", [receipt], [...write, serial, TTL, `${from}`, `${until}`, `${since}`, "6000"]];
  if (kind === "swap") return ["swap", [], expected ? [...write, expected] : write];
  const offer = `offer ${from} ${until} ${TTL}\n${expected ?? ""}\t${value}`;
  return ["look", [], [{ read: "", clock: `clock ${until} ${leastTtl}`, offer }[kind]]];
}

test("the cache's scripts answer and store as the simulated server does", async () => {
  const seen = new Set();
  const property = fc.asyncProperty(record, fc.array(request, { maxLength: 4 }), async (first, requests) => {
    const name = `${freshPrefix()}{${KEY}}`;
    const records = new Map(first ? [[KEY, first]] : []);
    const server = {
      get: (key) => records.get(key),
      set: (key, value) => records.set(key, value),
      now: () => NOW,
    };
    if (first) await client.set(name, first, "PX", TTL);
    for (const each of requests) {
      const [script, siblings, args] = callOf(each, records.get(KEY));
      const source = scripts[script].source.replace('redis.call("TIME")', `{ ${NOW / 1000}, 999 }`);
      const keys = [name, ...siblings.map((sibling) => `${name}:${sibling}`)];
      const expected = runScript(server, scripts[script].name, KEY, siblings, args);
      expect(await client.eval(source, keys.length, keys, args)).toEqual(expected);
      expect(await client.get(name)).toBe(records.get(KEY) ?? null);
      seen.add(`${each.kind} ${expected[0]?.replace(/^\d:.*/s, "record").replace(`${NOW}`, "time")}`);
    }
  });
  await fc.assert(property, { seed: 31, numRuns: 1000 });
  expect([...seen].sort()).toEqual([
    "clock @",
    "clock @time",
    "offer @time",
    "offer @time taken",
    "offer record",
    "put no",
    "put yes",
    "read @",
    "read record",
    "swap ",
    "swap undefined",
  ]);
});
