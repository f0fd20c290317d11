// Real clients with their default options, behind a link that goes silent or is cut.
import { expect, test } from "vitest";
import { createCache, createLock } from "../../mod.ts";
import { freshPrefix, urls } from "../fixtures/backends.ts";
import { connect, via } from "../fixtures/clients.ts";
import { startProxy } from "../fixtures/proxy.ts";

const SERVERS = {
  redis: urls.redis,
  ioredis: urls.redis,
  http: urls.upstash,
  postgres: urls.postgres,
  nats: urls.nats,
  memcached: urls.memcached,
};

test.concurrent.for(Object.entries(SERVERS))(
  "through %s, a read gives up on a silent server before its request does, and a lock waits",
  async ([scheme, url], { onTestFinished }) => {
    const proxy = await startProxy(url);
    const connection = await connect(via(scheme, proxy.url));
    onTestFinished(() => Promise.resolve(connection.close()).finally(proxy.stop));
    // A long deadline, so that only the silence can end the read.
    const store = connection.store({ prefix: freshPrefix(), requestTimeout: "12s" });
    const errors: string[] = [];
    const cache = createCache(store, "test", {
      onEvent: (event) => event.type === "error" && errors.push(event.error.message),
    });
    await cache.set("k", "stored");

    proxy.setMode("stall");
    const locking = createLock(store, "k").run(() => "ran");
    expect(await cache.fetch("k", () => "loaded")).toBe("loaded");
    expect(errors).toEqual([expect.stringContaining("did not answer within 1920 ms")]);
    proxy.setMode("pass");
    expect(await locking).toBe("ran");
  },
);
