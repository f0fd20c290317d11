// A replicated bucket, whose servers can take a purge for more than it was: see test/chaos/nats-replay.ts.
import { expect, onTestFinished, test } from "vitest";
import { isOlder } from "../../adapters/shared/versions.ts";
import { connect } from "../fixtures/clients.ts";
import { startNatsCluster } from "../fixtures/clusters.ts";
import { until } from "../fixtures/events.ts";

test("a sweep puts no purge in the log of a server that would replay it as a purge of all", async () => {
  const cluster = await startNatsCluster();
  onTestFinished(async () => void (await cluster.stop()));
  const { client, store: storeOn, close } = await connect(cluster.url);
  onTestFinished(async () => void (await close()));
  const { nc } = client.js;
  let purges = 0;
  nc.subscribe("$JS.API.STREAM.PURGE.>", { callback: () => purges++ });

  const store = storeOn();
  await Promise.all([store.set("stays", "value"), store.set("expires", "value", 1), store.set("goes", "")]);
  await store.delete("goes");
  await until(async () => !(await store.get("expires")));
  // The second finds some of its messages gone.
  expect(Math.max(...(await Promise.all([store.sweep(), store.sweep()])))).toBeGreaterThan(0);
  // The other message is the clock's probe.
  expect([(await client.status()).values, await store.get("stays")]).toEqual([2, "value"]);
  expect(purges === 0).toBe(isOlder(nc.info.version, "2.9.18"));
});
