// The Lua for counters, sequences, queues and onces against the pure steps that specify it, on a real Redis.
import fc from "fast-check";
import { Redis } from "ioredis";
import { afterAll, describe, expect, it } from "vitest";
import { redisStore } from "../../adapters/redis.ts";
import { upstashStore } from "../../adapters/upstash.ts";
import {
  createBatchQueue,
  createCounter,
  createOnce,
  createSequence,
  memoryStore,
  rawCodec,
  StoreError,
} from "../../mod.ts";
import { counterScript } from "../../src/counter/lua.ts";
import { counterSteps } from "../../src/counter/machine.ts";
import { onceLua } from "../../src/once/lua.ts";
import { onceSteps } from "../../src/once/machine.ts";
import { queueLua } from "../../src/queue/lua.ts";
import { queueSteps } from "../../src/queue/machine.ts";
import { sequenceLua } from "../../src/sequence/lua.ts";
import { sequenceSteps } from "../../src/sequence/machine.ts";
import { sessionOf } from "../../src/store/session-of.ts";
import { type Definition, operate } from "../../src/work/operations.ts";
import { operationsLua } from "../../src/work/script.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { intercept } from "../fixtures/intercept.ts";
import { startProxy } from "../fixtures/proxy.ts";
import { upstashClient } from "../fixtures/upstash.ts";
import { damaged } from "../work/fixtures/damage.ts";

const redis = new Redis(urls.redis);
afterAll(() => redis.disconnect());

const MAX = Number.MAX_SAFE_INTEGER;
const { constant: the, constantFrom: any, tuple } = fc;
const ignore = (): void => {};
const fail = (): never => {
  throw new Error("failed");
};

type Request = [name: string, ...args: unknown[]];

/** Requests that are made together once `wait` has passed. Then an earlier batch may arrive again. */
interface Round {
  wait: number;
  requests: Request[];
  replay: number | null;
}

async function compare<State, Operations>(
  definition: Definition<State, Operations>,
  lua: typeof onceLua,
  rounds: Round[],
  replies: Set<string>,
): Promise<void> {
  // Far enough ahead that Redis itself expires nothing.
  let time = 4_000_000_000_000;
  const sent: (() => Promise<unknown>)[] = [];
  const native = async (script, key: string, siblings: string[], args: string[]) => {
    const source = script.source
      .replace('redis.call("TIME")', "{ 0, ARGV[4] }")
      .replace('"PX", ttl', '"PX", 600000');
    const keys = [key, ...siblings.map((sibling) => `${key}:${sibling}`)];
    const send = () =>
      redis
        .eval(source, keys.length, ...keys, ...args, time * 1000)
        .then((reply) => [reply].flat() as string[]);
    // A once's late copy may take or renew a lease, which costs only time. Only its forget and its interrupt
    // have a receipt.
    if (script.name !== "once" || /"(forget|interrupt)"/.test(args[2])) sent.push(send);
    return send();
  };
  const ask = operate(sessionOf({ ...memoryStore(), native }, "test"), definition, freshPrefix(), lua);
  let state: State | undefined;
  for (const { wait, requests, replay } of rounds) {
    time += wait;
    const expected = requests.map(([name, ...args]) => {
      const now = { earliest: time, latest: time };
      const stepped = definition.steps[name](state, now, ...args);
      const reply = stepped.result;
      state = stepped.state;
      if (state) expect(definition.parse(JSON.parse(JSON.stringify(definition.print(state))))).toEqual(state);
      replies.add(
        `${name} ${typeof reply === "object" || typeof reply === "number" ? (reply.status ?? reply.state ?? "data") : reply}`,
      );
      return reply;
    });
    const answers = requests.map((request) => (ask as (...args: Request) => Promise<unknown>)(...request));
    expect(await Promise.all(answers)).toEqual(expected);
    if (replay !== null) await sent[replay % sent.length]?.();
  }
}

/** Resolves to the kinds of reply that were seen, so that a test can tell that it reached them all. */
async function holdEqual<State, Operations>(
  definition: Definition<State, Operations>,
  lua: typeof onceLua,
  request: fc.Arbitrary<unknown[]>,
  numRuns: number,
): Promise<string[]> {
  const round = fc.record({
    wait: any(0, 0, 0.5, 1, 5, 10, 30),
    requests: fc.array(request as fc.Arbitrary<Request>, { minLength: 1, maxLength: 4 }),
    replay: fc.option(fc.nat(), { freq: 2 }),
  });
  const replies = new Set<string>();
  const history = fc.array(round, { maxLength: 30, size: "max" });
  await fc.assert(
    fc.asyncProperty(history, (rounds) => compare(definition, lua, rounds, replies)),
    { seed: 6, numRuns },
  );
  return [...replies].sort();
}

describe.concurrent("a script gives the answers of its pure steps, resends and all", () => {
  const token = any("t1", "t2");

  it("for a sequence", async () => {
    const base = any(false, false, 0, 3, MAX - 4);
    const number = fc.oneof(fc.nat(8), any(MAX - 2, MAX));
    const request = fc.oneof(
      tuple(the("reserve"), any(1, 1, 2, MAX), base),
      tuple(the("raiseTo"), fc.nat(6), base),
      tuple(the("rewind"), number),
      tuple(the("current")),
    );
    expect((await holdEqual(sequenceSteps, sequenceLua, request, 80)).join()).toBe(
      "current data,current missing,raiseTo data,raiseTo missing,reserve data,reserve missing,reserve unsafe,rewind false,rewind true",
    );
  });

  it("for a counter", async () => {
    const key = any("a", "a", "B", "c d/%0022");
    const ms = any(1, 10, 40);
    const delay = any(0, 5, 20, 1e15);
    const add = tuple(the("add"), any(1, -1, 2, -2, 0, MAX, -MAX), key, delay, the(1e6));
    const request = fc.oneof(
      { arbitrary: add, weight: 3 },
      { arbitrary: tuple(the("take"), key, token, ms, any("ifDue", "now")), weight: 3 },
      tuple(any("pending", "pending", "unbatched", "clear"), key),
      tuple(the("due"), fc.nat(3)),
      tuple(the("keys"), fc.nat(3)),
      tuple(the("renew"), key, token, ms),
      tuple(the("fail"), key, token, delay),
      tuple(the("finish"), key, token),
    );
    // Adds that go as one never bring the sum to zero on the way, which would restart its delay.
    const unmerged = operationsLua({ ...counterScript, additive: undefined });
    expect((await holdEqual(counterSteps, unmerged, request, 150)).join()).toBe(
      "add added,add unsafe,clear false,clear true,due data,fail false,fail true,finish false,finish true,keys data,pending data,renew false,renew true,take data,take false,unbatched data",
    );
  });

  it("for a queue", async () => {
    const rules = fc.record({
      ttl: any(undefined, 25, 1000, 1000),
      room: any(40, 60, 1000),
      leaseTtl: any(5, 20),
      batchSize: any(1, 2, MAX),
      maxAttempts: any(1, 2, 3),
    });
    const items = fc.array(any("a", "b", "c", "d/e", "1", "long item"), { maxLength: 4 });
    const request = fc.oneof(
      { arbitrary: tuple(the("add"), rules, items, any(false, "t1", "t2")), weight: 3 },
      tuple(any("renew", "fail", "fail"), rules, token),
      tuple(the("finish"), rules, token, any(false, "t1", "t2")),
      tuple(the("removeDead"), rules, fc.oneof(items, the("all")), any("requeue", "discard")),
      { arbitrary: tuple(any("peek", "dead")), weight: 2 },
    );
    expect((await holdEqual(queueSteps, queueLua, request, 150)).join()).toBe(
      "add data,add enqueued,add full,dead data,fail false,fail true,finish data,finish false,peek data,removeDead data,renew false,renew true",
    );
  });

  it("for a once", async () => {
    const terms = fc.record({ leaseTtl: any(5, 20), ttl: any(0, 10, 40) });
    const text = any("", 'a "b"/\n\\é%0025');
    const request = fc.oneof(
      { arbitrary: tuple(the("begin"), terms, token, any("", "a+/=", "b"), any(0, 0, 1, 2)), weight: 3 },
      {
        arbitrary: tuple(the("end"), terms, token, any("done", "noResult", "failed", "unused"), text),
        weight: 2,
      },
      tuple(the("renew"), terms, token),
      tuple(the("watch"), fc.boolean()),
      { arbitrary: tuple(any("read", "read", "forget", "interrupt")), weight: 3 },
    );
    expect((await holdEqual(onceSteps, onceLua, request, 80)).join()).toBe(
      "begin conflict,begin done,begin failed,begin noResult,begin running,end awaited,end ended,end lost,forget false,forget true,interrupt awaited,interrupt ended,interrupt false,read done,read failed,read idle,read interrupted,read running,renew false,renew true,watch data,watch false",
    );
  });
});

describe.concurrent("on Redis", () => {
  function open() {
    const prefix = freshPrefix();
    const requests: string[] = [];
    const store = intercept(redisStore(redis, { prefix }), ({ method, args }, send) => {
      requests.push(method === "native" ? (args[3] as string[]).join() : method);
      return send();
    });
    return { prefix, store, requests, keys: () => redis.keys(`${prefix}*`) };
  }

  it("each hot operation is one request, which concurrent calls share", async () => {
    const { store, requests } = open();
    const views = createCounter(store, "n", { flush: ignore, delay: Infinity });
    const [ids, queue] = [createSequence(store, "n"), createBatchQueue(store, "n")];
    for (const call of [(at: number) => views.add(`${at}`), ids.next, (at: number) => queue.add([`${at}`])]) {
      await Promise.all(Array.from({ length: 64 }, (_, at) => call(at)));
    }
    expect(requests).toHaveLength(3);
  });

  it("shared requests are split to fit the store's largest value", async () => {
    const { store, requests } = open();
    const views = createCounter({ ...store, maxValueBytes: 50_000 }, "n", { flush: ignore, delay: Infinity });
    const key = "k".repeat(9000);
    await Promise.all(Array.from({ length: 21 }, (_, at) => views.add(key + (at % 3))));
    expect(await Promise.all([0, 1, 2].map((at) => views.pending(key + at)))).toEqual([7, 7, 7]);
    expect(Math.max(...requests.map((request) => request.length))).toBeLessThan(50_000);
  });

  it("finished work leaves only receipts, which expire, and an unfinished queue expires whole", async () => {
    const { store, keys } = open();
    const lifetimes = async () => Promise.all((await keys()).map((key) => redis.pttl(key)));
    const views = createCounter(store, "n", { flush: ignore, delay: Infinity });
    const queue = createBatchQueue(store, "n", { batchSize: 1, maxAttempts: 1, ttl: "1h" });
    await views.add("a").then(() => views.flush("a"));
    await queue.run(["a", "b"], ignore, { drain: true });
    expect(await lifetimes()).toSatisfy((all: number[]) => all.every((ms) => ms > 0 && ms <= 60_000));
    await queue.run(["a", "b", "c"], fail).catch(ignore);
    await queue.run(
      [],
      async () => {
        const all = await lifetimes();
        expect([all.filter((ms) => ms > 60_000).length, all.includes(-1)]).toEqual([4, false]);
      },
      { drain: false },
    );
  });

  it("flushDue gets past more failing keys than fit one page", async () => {
    const { store } = open();
    const onlyAdds = intercept(store, ({ args }, send) => (`${args[3]}`.includes('"add"') ? send() : fail()));
    const adder = createCounter(onlyAdds, "n", { flush: fail, delay: 0 });
    await Promise.all(
      Array.from({ length: 1200 }, (_, at) => adder.add(`${at < 600 ? "bad" : "good"}${at}`)),
    );
    const tried: string[] = [];
    const flush = ({ key }: { key: string }) => tried.push(key) && key.startsWith("bad") && fail();
    await expect(createCounter(store, "n", { flush, delay: 0 }).flushDue()).rejects.toThrow("failed");
    expect([tried.length, new Set(tried).size]).toEqual([1200, 1200]);
  });

  it("a queue holds 100,000 items", async () => {
    const queue = createBatchQueue(open().store, "n");
    // In parts, because one script for all of them would hold up every other test on this server.
    for (let part = 0; part < 100; part++) {
      await queue.add(Array.from({ length: 1000 }, (_, at) => `item:${part}:${at}`));
    }
    const result = await queue.run([], (batch) => batch.at(-1), { drain: false });
    expect(result.status === "done" && [result.value, result.remaining.length]).toEqual([
      "item:0:999",
      99_000,
    ]);
  });

  it("an add and a number that ioredis resends after a lost reply count once", async () => {
    const proxy = await startProxy(urls.redis);
    const client = new Redis(proxy.url).on("error", ignore);
    let reconnections = 0;
    client.on("reconnecting", () => {
      reconnections++;
      proxy.setMode("pass");
    });
    try {
      const store = redisStore(client, { prefix: freshPrefix(), requestTimeout: "30s" });
      const views = createCounter(store, "n", { flush: ignore, delay: Infinity });
      const ids = createSequence(store, "n");
      for (const call of [() => views.add("a"), ids.next]) {
        await call();
        proxy.setMode("lose replies");
        await call();
      }
      expect([reconnections, await views.pending("a"), await ids.current()]).toEqual([2, 2, 2]);
    } finally {
      client.disconnect();
      await proxy.stop();
    }
  });

  it("a TCP client and a REST client share their records", async () => {
    const { store, prefix } = open();
    const stores = [store, upstashStore(upstashClient(urls.upstash), { prefix })];
    const seen = [];
    for (const [at, each] of stores.entries()) {
      const views = createCounter(each, "n", { flush: ignore, delay: Infinity });
      const queue = createBatchQueue(each, "n");
      await Promise.all([views.add("é"), queue.add([`é${at}`])]);
      seen.push([await views.pending("é"), await createSequence(each, "n").next(), await queue.peek()]);
    }
    expect(seen[1]).toEqual([2, 2, ["é0", "é1"]]);
  });

  /** For each script: a record of its own, where it lies, and calls that each resolve to whether their result is sound. */
  function features() {
    const { store, prefix, keys } = open();
    const views = createCounter(store, "n", {
      flush: ({ delta }) => expect(delta).toSatisfy((sum) => sum !== 0 && Number.isSafeInteger(sum)),
      delay: Infinity,
    });
    const [ids, queue] = [createSequence(store, "n"), createBatchQueue(store, "n")];
    const once = createOnce(store, "n", { codec: rawCodec });
    const at = (key: string) => ({
      write: (text: string) => redis.set(prefix + key, text),
      read: () => redis.get(prefix + key),
    });
    const entries = `${prefix}{counter:n:0}:entries`;
    return {
      keys,
      counter: {
        record: "1:5 1700000000000 -3 1700000030000 batch token",
        write: (text: string) => redis.hset(entries, "a", text),
        read: () => redis.hget(entries, "a"),
        calls: [
          () => views.pending("a").then(Number.isSafeInteger),
          () => views.add("a").then(() => true),
          () => views.flush("a").then(() => true),
        ],
      },
      sequence: {
        record: "1:41 7",
        ...at("{sequence:n}"),
        calls: [() => ids.current().then(Number.isSafeInteger), () => ids.next().then(Number.isSafeInteger)],
      },
      once: {
        record: "1:done 1700000000000000 1 0 0 0 token  hash\npaid",
        ...at("{once:n:a}"),
        calls: [
          () => once.status("a").then(({ attempts }) => Number.isSafeInteger(attempts)),
          () => once.run("a", fail).then((text) => typeof text === "string"),
        ],
      },
      queue: {
        record: "1:9 1 2 1700000030000 0 token",
        ...at("{queue:n}"),
        calls: [
          () => queue.run(["a"], (items) => expect(items).toEqual(["a"])).then(() => true),
          () => queue.dead().then((items) => items.length === 0),
        ],
      },
    };
  }

  it.for(["counter", "sequence", "queue", "once"] as const)(
    "a %s refuses a newer format and leaves it",
    async (name) => {
      const { record, write, read, calls } = features()[name];
      await write(record.replace("1:", "2:"));
      for (const call of calls)
        await expect(call()).rejects.toThrow("has format 2, which needs a newer oncely");
      expect(await read()).toBe(record.replace("1:", "2:"));
    },
  );

  it.for(["counter", "sequence", "queue", "once"] as const)(
    "a damaged %s is read soundly or refused",
    async (name) => {
      const property = fc.asyncProperty(damaged(features()[name].record), async (text) => {
        const { write, read, calls } = features()[name];
        await write(text);
        for (const call of calls) {
          const before = await read();
          const outcome = await call().catch((error) => error);
          if (outcome === true) continue;
          expect(String(outcome)).toMatch(/^StoreError: .*its record|^(Range|Limit)Error/);
          expect(await read()).toBe(before);
        }
      });
      await fc.assert(property, { seed: 6, numRuns: 150 });
    },
  );

  it("a damaged receipt fails its writer's request, and changes nothing", async () => {
    const { store, prefix } = open();
    let damage = "";
    const hostile = intercept(store, async ({ key, args }, send) => {
      await redis.set(
        `${prefix}{${key}}:${(args[2] as string[])[0]}`,
        damage.replace("#", `${(args[3] as string[])[0]}`),
      );
      return send();
    });
    for (damage of ["junk", "2:0 []", "1:# [1", "1:# [null]", "1:# [1,2]"]) {
      await expect(createSequence(hostile, "n").next()).rejects.toThrow(StoreError);
    }
    expect(await redis.exists(`${prefix}{sequence:n}`)).toBe(0);
  });
});
