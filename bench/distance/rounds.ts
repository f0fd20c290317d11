// For each row, a round of each contender.
import { createCounter } from "../../mod.ts";
import { type Connection, connect, via } from "../../test/fixtures/clients.ts";
import { type Contender, contenders as caches, ioredis } from "../cache/contenders.ts";
import { rate as hitRate, KEYS, VALUE } from "../cache/hit-loop.ts";
import { FLOOR, contenders as locks } from "../locks/contenders.ts";
import { contend, cycles } from "../locks/loops.ts";
import { type Call, rate } from "../race.ts";
import { limiters } from "../throttle/contenders.ts";
import { CONTENDED, CONTENTION, type Row, type Sample } from "./plan.ts";

export type Round = (ms: number) => Promise<Sample>;
type Rounds = Record<string, Round>;

/** What is timed goes to `url`. `direct` is the same server without the delay. */
type Prepare = (url: string, direct: string) => Promise<Rounds>;

const ON_NODE_REDIS = ["oncely, node-redis", "cache-manager"];
const load = async (): Promise<unknown> => VALUE;
let issued = 0;

const alone =
  (call: Call): Round =>
  async (roundMs) => ({ rate: await rate(call, { callers: 1, roundMs }) });

/** A peer's `set` or `delete` that missed the key of its `fetch` would be timed doing something else. */
async function checkWrites(name: string, cache: Contender): Promise<void> {
  await cache.set("checked", "set");
  const afterSet = await cache.fetch("checked", async () => "loaded");
  await cache.delete("checked");
  const afterDelete = await cache.fetch("checked", async () => "loaded");
  if (afterSet !== "set" || afterDelete !== "loaded") throw new Error(`${name}'s writes miss their key`);
}

/** `other` is the same cache in other hands, and has set each of `KEYS`. */
function eachCache(roundOf: (cache: Contender, other: Contender) => Round): Prepare {
  return async (url, direct) => {
    const rounds: Rounds = {};
    for (const [name, open] of Object.entries(caches)) {
      if (ON_NODE_REDIS.includes(name)) continue;
      const other = open(direct);
      await checkWrites(name, other);
      // A burst can make V8 put ioredis's objects in its old generation from then on, for every contender.
      for (const key of KEYS) await other.set(key, VALUE);
      rounds[name] = roundOf(open(url), other);
    }
    return rounds;
  };
}

/** Each key is there when it is deleted, and the time to put it there is left out. */
function deletes(cache: Contender, other: Contender): Round {
  const keys = KEYS.slice(0, 128);
  return async (ms) => {
    let [count, spent] = [0, 0];
    while (spent < ms) {
      await Promise.all(keys.map((key) => other.set(key, VALUE)));
      const started = performance.now();
      for (const key of keys) {
        await cache.delete(key);
        count++;
        if (spent + performance.now() - started >= ms) break;
      }
      spent += performance.now() - started;
    }
    return { rate: (count * 1000) / spent };
  };
}

function eachLock(roundOf: (open: (typeof locks)[string], url: string) => Promise<Round>): Prepare {
  return async (url) => {
    const rounds: Rounds = {};
    for (const [name, open] of Object.entries(locks))
      if (name !== FLOOR) rounds[name] = await roundOf(open, url);
    return rounds;
  };
}

const freeLocks = (width: number): Prepare =>
  eachLock(async (open, url) => {
    const take = await open(ioredis(url));
    return (ms) => cycles(take, width, ms);
  });

const contendedLock = eachLock(async (open, url) => {
  const takes = await Promise.all(Array.from({ length: CONTENTION.clients }, () => open(ioredis(url))));
  const clients = takes.map((take) => ({ take, requests: () => 0 }));
  return async (ms) => {
    const { rate, turns, worst } = await contend(clients, ms);
    return { rate, fewest: Math.min(...turns), most: Math.max(...turns), worst };
  };
});

const open = (url: string): Promise<Connection> => connect(via("ioredis", url));

export const prepare: Record<Row, Prepare> = {
  "cache hit": eachCache(({ fetch }) => async (ms) => ({ rate: await hitRate(fetch, 1, ms, 1) })),
  "cache miss": eachCache(({ fetch }) => alone(() => fetch(`new:${issued++}`, load))),
  "cache set": eachCache(({ set }) => alone(() => set(KEYS[issued++ % KEYS.length] as string, VALUE))),
  "cache delete": eachCache(deletes),
  "free lock": freeLocks(1),
  "free lock on 64 keys": freeLocks(64),
  [CONTENDED]: contendedLock,
  async "throttle take"(url) {
    const limit = { count: 10_000_000, period: 3_600_000 };
    const { take, consume } = limiters(await open(url), "api", limit, () => "user");
    return { oncely: alone(take), "rate-limiter-flexible": alone(consume) };
  },
  async "counter add"(url) {
    const { client, store } = await open(url);
    const views = createCounter(store(), "views", { flush: () => {}, delay: "1h" });
    return { oncely: alone(() => views.add("post")), INCRBY: alone(() => client.incrby("post", 1)) };
  },
};
