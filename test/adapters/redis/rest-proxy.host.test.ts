import { expect, test } from "vitest";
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
