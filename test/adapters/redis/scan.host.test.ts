import { expect, test } from "vitest";
import { ask } from "../../fixtures/clusters.ts";
import { startRedis } from "../../fixtures/servers.ts";
import { open, own } from "./fixtures/own-server.ts";

test("a list gives no key twice, though the server's table shrinks under its scan", async () => {
  const server = own(await startRedis());
  const { client, store } = await open(server.url);
  await ask(server, "EVAL", 'for i = 1, 20000 do redis.call("SET", "oncely:{" .. i .. "}", "1") end', 0);

  const keys: string[] = [];
  let scanned = 0;
  const send = client.sendCommand.bind(client);
  client.sendCommand = async (...args: unknown[]) => {
    const reply = await send(...args);
    scanned += reply[1].length;
    return reply;
  };
  for await (const key of store().list("")) {
    if (keys.push(key) !== 2500) continue;
    // The smallest table has four buckets. The scan is still in the first, which these keys are in.
    await ask(server, "FLUSHALL");
    await ask(server, "MSET", ...keys.slice(0, 3).flatMap((each) => [`oncely:{${each}}`, "1"]));
  }
  expect(scanned).toBeGreaterThan(keys.length);
  expect(new Set(keys).size).toBe(keys.length);
});
