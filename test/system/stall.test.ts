import { describe, expect, it } from "vitest";
import { placeOn } from "../cache/fixtures/fleet.ts";
import { via } from "../fixtures/clients.ts";
import { startChild } from "../fixtures/processes.ts";

const script = new URL("../store/fixtures/stalling-child.ts", import.meta.url);

describe.concurrent.each([
  ["redis", "redis"],
  ["ioredis", "redis"],
  ["http", "upstash"],
  ["nats", "nats"],
  ["nats+v3", "nats"],
  ["memcached", "memcached"],
])("a process that blocks for 5.5 s, with the client %s,", (scheme, server) => {
  it.for(["reads", "writes"])("finishes its calls, whose %s were under way", async (during) => {
    const { url, prefix } = placeOn(server);
    const child = startChild(script, { url: via(scheme, url), prefix, during });
    await child.ended;
    expect(child.messages).toEqual([{ results: ["there", "held", "value", 2, 2], errors: [] }]);
  });
});
