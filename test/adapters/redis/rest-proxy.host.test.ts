import { Redis as TooOld } from "upstash-redis-too-old";
import { expect, test } from "vitest";
import { upstashStore } from "../../../adapters/upstash.ts";
import { createLock, memoryStore } from "../../../mod.ts";
import { freshPrefix, urls } from "../../fixtures/backends.ts";
import { connect, via } from "../../fixtures/clients.ts";
import { startGateway } from "../../fixtures/gateway.ts";
import { expectDurableFeaturesToWork, expectOtherFeaturesToWork } from "../fixtures/durable-calls.ts";
import { resources } from "../fixtures/refusals.ts";

const gateway = resources()(await startGateway(urls.redis, { isPlain: true }));

test.each(["http", "http+1.34"])(
  "upstashStore works on a REST proxy over plain Redis, through %s",
  async (scheme) => {
    const newStore = async () => (await connect(via(scheme, gateway.url))).store({ prefix: freshPrefix() });
    await expectDurableFeaturesToWork(await newStore());
    const store = await newStore();
    await expectOtherFeaturesToWork(store, memoryStore());
    const before = gateway.requests;
    await createLock(store, "key").run(() => {});
    expect(gateway.requests - before).toBe(2);
  },
);

test("a client in which one command's error fails its whole pipeline is refused by name", () => {
  const client = new TooOld({ url: "http://127.0.0.1:1", token: "unused" });
  expect(() => upstashStore(client)).toThrow(/@upstash\/redis is older than 1.34.7.*Upgrade it/);
});
