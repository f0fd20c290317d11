// Takes the URL of a Redis server that nothing else uses.
import assert from "node:assert/strict";
import { setTimeout as sleep } from "node:timers/promises";
import { createCache, createLock, memoize } from "oncely";
import { redisStore } from "oncely/redis";
import { createClient } from "redis";

const url = process.argv[2];
const observer = createClient({ url });

/** Waits until the server has so many connections, besides the observer's. */
async function untilConnections(wanted: number): Promise<void> {
  const deadline = Date.now() + 20_000;
  for (;;) {
    const count = (await observer.clientList()).length - 1;
    if (count === wanted) return;
    assert.ok(Date.now() < deadline, `Expected ${wanted} connections, and there are still ${count}`);
    await sleep(20);
  }
}

async function useClient(): Promise<void> {
  const client = await createClient({ url }).connect();
  const store = redisStore(client, { requestTimeout: "20s" });

  const lockFor = memoize((key: string) => createLock(store, key, { ttl: "1m", timeout: "1m" }));
  assert.equal(lockFor("report"), lockFor("report"));

  for (let burst = 0; burst < 2; burst++) {
    const held = await lockFor("report").acquire();
    const waiting = lockFor("report").run((lease) => lease.fence);
    // The waiter listens on a second connection, which must close once nobody waits.
    await untilConnections(2);
    await held.release();
    assert.ok((await waiting) > held.fence);
    await untilConnections(1);
  }

  const names = createCache<string>(store, "names", { ttl: "10m", local: false });
  await names.fetch("42", () => "Ada");
  assert.equal(await names.fetch("42", () => "Grace"), "Ada");

  await client.disconnect();
  await untilConnections(0);
}

async function main(): Promise<void> {
  await observer.connect();
  await useClient();
  await observer.quit();
}

main().then(() => console.log("done"));
