// Values and durations as real libraries and other realms make them. It throws at the first that is misread.
import { deepEqual, equal, throws } from "node:assert/strict";
import { parse } from "node:querystring";
import { runInNewContext } from "node:vm";
import { ObjectId } from "bson";
import { Decimal } from "decimal.js";
import fastQuerystring from "fast-querystring";
import { Temporal } from "temporal-polyfill";
import { createCache, createCodec, createJob, createMap, memoize, memoryStore } from "../../mod.ts";

const store = memoryStore();
const codec = createCodec({
  Decimal: { is: (value) => value instanceof Decimal, encode: String, decode: (text) => new Decimal(text) },
  ObjectId: {
    is: (value) => value instanceof ObjectId,
    encode: String,
    decode: (text) => new ObjectId(text),
  },
});
const cache = createCache(store, "rows", { codec });

let calls = 0;
const find = cache.wrap("find", (id: unknown) => ({ id, price: new Decimal("19.99"), call: ++calls }));
const id = new ObjectId();
deepEqual(
  [await find(id), await find(new ObjectId(`${id}`))],
  Array(2).fill({ id, price: new Decimal("19.99"), call: 1 }),
);

const map = createMap(store, "rows");
const byValue = memoize((_: object) => ++calls, { by: "value" });
const expected = [(await find({ page: "1" })).call, byValue({ page: "1" }), '{"page":"1"}'];
for (const query of [fastQuerystring.parse("page=1"), parse("page=1"), runInNewContext('({ page: "1" })')]) {
  await map.set("query", query);
  deepEqual([(await find(query)).call, byValue(query), JSON.stringify(await map.get("query"))], expected);
}

const foreign = runInNewContext(
  '({ at: new Date(5), rows: new Map([[1, [new Set("a"), new Uint8Array(1)]]]) })',
);
await cache.set("foreign", foreign);
deepEqual(await cache.get("foreign"), {
  at: new Date(5),
  rows: new Map([[1, [new Set("a"), new Uint8Array(1)]]]),
});
deepEqual(await createCache(store, "plain").fetch("k", () => foreign), await cache.get("foreign"));
equal((await cache.fetchMany([1], () => foreign.rows)).size, 1);
equal((await createJob(store, "job").run("k", () => {}, { scheduledAt: foreign.at })).status, "done");

for (const [fields, ms] of [
  [{ hours: 1, minutes: 30 }, 5_400_000],
  [{ weeks: 1, days: 1, milliseconds: 500 }, 691_200_500],
] as const) {
  const root = memoize(Math.sqrt, { ttl: Temporal.Duration.from(fields) });
  root(4);
  const left = root.inspect(4)?.expiresIn ?? 0;
  equal(left <= ms + 1 && left > ms - 60_000, true);
}
throws(
  () => memoize(Math.sqrt, { ttl: Temporal.Duration.from({ months: 6 }) }),
  /"P6M".*For a month, write "30d"/,
);
equal(await cache.fetch("late", () => 1, { ttl: () => Temporal.Duration.from({ seconds: -5 }) }), 1);
equal(await cache.has("late"), false);
console.log("ok");
