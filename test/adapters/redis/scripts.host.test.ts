// Scripts travel by their hash, and whole only to a server that lacks them.
import { describe, expect, test } from "vitest";
import { compact } from "../../../adapters/redis/scripts.ts";
import { redisStore } from "../../../adapters/redis.ts";
import { createLock, createSequence, createThrottle } from "../../../mod.ts";
import { freshPrefix } from "../../fixtures/backends.ts";
import { via } from "../../fixtures/clients.ts";
import { ask } from "../../fixtures/clusters.ts";
import { startGateway } from "../../fixtures/gateway.ts";
import { startRedis } from "../../fixtures/servers.ts";
import { open, own, SCHEMES } from "./fixtures/own-server.ts";

const server = own(await startRedis());
const gateway = own(await startGateway(server.url));

/** How many scripts the server gets whole during `work`, and how many bytes in all. */
async function trafficOf(work: () => Promise<unknown>) {
  await ask(server, "CONFIG", "RESETSTAT");
  await work();
  const info = String(await ask(server, "INFO", "all"));
  const count = (pattern: RegExp) => Number(pattern.exec(info)?.[1] ?? 0);
  return { whole: count(/cmdstat_eval:calls=(\d+)/), bytes: count(/total_net_input_bytes:(\d+)/) };
}

describe.each([...SCHEMES.map((scheme) => [scheme, via(scheme, server.url)]), ["Upstash", gateway.url]])(
  "through %s",
  (_, url) => {
    const newStore = async (options: object = { prefix: freshPrefix() }) => {
      const store = (await open(url)).store(options);
      // The client has then said hello.
      await store.get("key");
      return store;
    };

    test("a new store's first lock sends under 1,000 bytes to a server that has the script", async () => {
      await createLock(await newStore(), "key").run(() => {});
      // As a user has it: the default prefix, on a host with a long name.
      const owner = "checkout-service-7d9f8b6c5d-x2x7k.eu-west-1.compute.internal:412100";
      const lock = createLock(await newStore({ prefix: "oncely:", owner }), "invoice:42");
      const { whole, bytes } = await trafficOf(() => lock.run(() => {}));
      expect(whole).toBe(0);
      expect(bytes).toBeLessThan(1000);
    });

    test("a burst of calls sends a lost script once", async () => {
      const store = await newStore();
      const drawAll = () =>
        Promise.all(Array.from({ length: 40 }, (_, at) => createSequence(store, at).next()));
      await drawAll();
      await drawAll();
      await ask(server, "SCRIPT", "FLUSH");
      const { whole } = await trafficOf(async () => expect(await drawAll()).toEqual(Array(40).fill(3)));
      expect(whole).toBe(1);
    });
  },
);

test("a load that is never answered does not hold up the calls behind it", async () => {
  const { client } = await open(server.url);
  let loads = 0;
  const sendCommand = (args: string[]) =>
    args[0] === "EVAL" && loads++ === 0 ? new Promise(() => {}) : client.sendCommand(args);
  const store = redisStore({ isOpen: true, sendCommand }, { prefix: freshPrefix(), allowEviction: true });
  await ask(server, "SCRIPT", "FLUSH");
  const [lost, next] = ["a", "b"].map((name) => createSequence(store, name).next());
  expect(await Promise.race([lost.catch(String), next])).toBe(1);
});

test("a script is sent without its comments", async () => {
  expect(compact("\n-- A comment\n  -- and another\nlocal a = 1\n\n  if a then return '--' end")).toBe(
    "local a = 1\nif a then return '--' end",
  );
  const { client } = await open(server.url);
  const sent: string[] = [];
  const sendCommand = (args: string[]) => {
    if (args[0] === "EVAL") sent.push(args[1]);
    return client.sendCommand(args);
  };
  const store = redisStore({ isOpen: true, sendCommand }, { prefix: freshPrefix() });
  await ask(server, "SCRIPT", "FLUSH");
  await createLock(store, "key").run(() => createThrottle(store, "api").take("key"));
  expect(sent.map((script) => /^\s*--/m.test(script))).toEqual([false, false]);
});

test("an acquire reaches its client within 13 calls", async () => {
  const { client, store } = await open(via("ioredis", server.url));
  const lock = createLock(store({ prefix: freshPrefix() }), "key");
  await lock.run(() => {});
  const { evalsha } = client;
  let stack = "";
  client.evalsha = (...args) => {
    const limit = Error.stackTraceLimit;
    Error.stackTraceLimit = 50;
    stack ||= new Error().stack;
    Error.stackTraceLimit = limit;
    return evalsha.apply(client, args);
  };
  await (await lock.acquire()).release();
  const frames = stack
    .split("\n")
    .filter((line) => /\/(src|adapters)\//.test(line) && !line.includes("/test/"));
  expect(frames.at(-1)).toContain("acquire");
  expect(frames.length).toBeLessThanOrEqual(13);
});
