// A short pass over every feature and entry point, with no test runner, as vitest needs newer runtimes.
// It prints each check's outcome, and then must end by itself.
import { deepStrictEqual, equal, ok, rejects, throws } from "node:assert/strict";
import { redisStore } from "../../adapters/redis.ts";
import * as oncely from "../../mod.ts";
import { storeConformance } from "../../src/testing/mod.ts";
import { input, say } from "../harness/child.ts";
import { connect } from "../harness/clients.ts";
import { sleep, until } from "../harness/events.ts";
import { cases as decoratorCases } from "../memo/decorator-cases.ts";
import { featureChecks } from "./features.ts";

type Checks = Record<string, () => unknown>;

const { urls, refusedUrl, lacksAsyncContext } = input();

async function report(checks: Checks, where = ""): Promise<void> {
  for (const [title, check] of Object.entries(checks)) {
    say({ started: where + title });
    try {
      await check();
      say({ title: where + title });
    } catch (error) {
      say({ title: where + title, error: `${error}\n${(error as Error).stack}` });
    }
  }
}

if (lacksAsyncContext) {
  await report({
    "a scope names the way out where there is no async context"() {
      throws(() => oncely.createScope().run(() => {}), /set globalThis.AsyncLocalStorage/);
    },
  });
  globalThis.AsyncLocalStorage = (await import("node:async_hooks")).AsyncLocalStorage;
}

await report({
  "memoize computes once, evicts, and compares by value"() {
    let calls = 0;
    const size = oncely.memoize((_query: object) => ++calls, { by: "value", max: 2 });
    const answers = [{ a: 1 }, { a: 1 }, { b: [2] }, { c: new Set([3]) }, { a: 1 }].map((query) =>
      size(query),
    );
    deepStrictEqual(answers, [1, 1, 2, 3, 4]);
  },

  async "memoize shares a call, and expires its value"() {
    let calls = 0;
    const load = oncely.memoize(async (_id: number, _name: string) => ++calls, { ttl: 20 });
    deepStrictEqual(await Promise.all([load(1, "a"), load(1, "a")]), [1, 1]);
    await until(() => !load.has(1, "a"));
    equal(await load(1, "a"), 2);
  },

  async "a scope follows its own call chain"() {
    let calls = 0;
    const request = oncely.createScope();
    const user = oncely.memoize(() => ++calls, { scope: request });
    const handle = async () => [user(), await sleep(1).then(() => user())].join();
    deepStrictEqual(await Promise.all([request.run(handle), request.run(handle)]), ["1,1", "2,2"]);
  },

  async "a lazy value is made once, and has no disposer in a key named undefined"() {
    const groups = oncely.lazy(async () => ({ undefined: ["ungrouped"] }));
    equal(await groups.get(), await groups.get());
    await groups.reset();
    equal(groups.isReady, false);
  },

  async "the share lock lets a reader become the writer"() {
    const lock = oncely.createShareLock();
    equal(await lock.shared(() => sleep(1).then(() => lock.exclusive(() => "wrote"))), "wrote");
  },

  ...("asyncDispose" in Symbol && {
    async "await using releases a lease"() {
      const lock = oncely.createLock(oncely.memoryStore(), "key");
      {
        await using _lease = await lock.acquire();
        ok(await lock.isLocked());
      }
      equal(await lock.isLocked(), false);
    },
  }),

  ...(refusedUrl && {
    async "Bun's own Redis client is refused, with the version that is needed"() {
      const refusal = { name: "UnsupportedError", message: /Bun 1\.4 or later/ };
      const client = new Bun.RedisClient(refusedUrl);
      throws(() => redisStore(client), refusal);
      await rejects(redisStore(Promise.resolve(client)).get("key"), refusal);
      const cache = oncely.createCache(
        redisStore(() => client),
        "pages",
      );
      await rejects(
        cache.fetch("key", () => "loaded"),
        refusal,
      );
    },
  }),
});

for (const [title, run] of Object.entries(decoratorCases)) {
  await report({ [title]: () => run({ equal: deepStrictEqual, throws }) }, "@memo: ");
}

async function tryStore(store: oncely.Store, where: string): Promise<void> {
  await report(featureChecks(store), where);
  await Promise.all(storeConformance(() => store).map(({ name, run }) => report({ [name]: run }, where)));
}

await tryStore(oncely.memoryStore(), "memory: ");
await Promise.all(
  urls.map(async (url: string) => {
    const where = `${new URL(url).protocol} `;
    say({ started: `${where}from connecting to closing` });
    const { store, close } = await connect(url);
    await tryStore(store({ prefix: `${crypto.randomUUID()}:`, requestTimeout: "20s" }), where);
    await close();
    say({ title: `${where}from connecting to closing` });
  }),
);
say("done");
