// npx tsx test/chaos/nats-replay.ts
//
// Looks for two faults of a replicated bucket, with the bare client. nats-server 2.9.10 has both, and 2.10.27 neither.
// They come when a server that was killed replays its log:
//
// - It has forgotten how many writes were rejected after they were replicated, and applies as many of the
//   latest a second time. From then on it numbers messages differently from its peers.
// - It takes the purge of one key for a purge of the whole stream.
//
// Each case kills one follower of an idle bucket, restarts it, makes it the leader, and reads the same keys again.
import { connect, type KV } from "nats";
import { startNatsCluster } from "../fixtures/clusters.ts";
import { sleep, until } from "../fixtures/events.ts";
import type { Server } from "../fixtures/servers.ts";

const { servers, stop } = await startNatsCluster();
const connection = await connect({ servers: servers.map(({ port }) => `127.0.0.1:${port}`) });
const { streams } = await connection.jetstreamManager({ timeout: 1000 });
const quietly = <T>(request: Promise<T>): Promise<T | undefined> => request.catch(() => undefined);

const cases: Record<string, (kv: KV, stream: string) => Promise<unknown>> = {
  "nothing else": async () => {},
  async "three rejected creates"(kv) {
    for (let count = 0; count < 3; count++) await quietly(kv.create("a", "again"));
  },
  "a purge of another key": async (kv, stream) =>
    streams.purge(stream, { filter: `$KV.${stream.slice(3)}.other`, seq: (await kv.put("other", "")) + 1 }),
  "a delete of another key's message": async (kv, stream) =>
    streams.deleteMessage(stream, await kv.put("other", ""), false),
};

async function leaderOnceCurrent(stream: string): Promise<string> {
  return await until(async () => {
    const { cluster } = (await quietly(streams.info(stream))) ?? {};
    return cluster?.replicas?.every(({ current }) => current) ? cluster.leader : undefined;
  }, 60_000);
}

async function contents(kv: KV): Promise<string> {
  const entries = await Promise.all(["a", "b"].map((key) => kv.get(key)));
  return entries.map((entry) => (entry ? `${entry.string()} at ${entry.revision}` : "missing")).join(", ");
}

let failures = 0;
for (const [at, [name, prepare]] of Object.entries(cases).entries()) {
  const stream = `KV_case${at}`;
  const kv = await until(() =>
    quietly(connection.jetstream().views.kv(`case${at}`, { replicas: 3, allow_direct: false })),
  );
  await kv.put("a", "a1");
  await prepare(kv, stream);
  for (const value of ["b1", "b2", "b3", "b4"]) await kv.put("b", value);
  const before = await contents(kv);

  const follower = (Number(await leaderOnceCurrent(stream)) + 1) % servers.length;
  await sleep(2000);
  await (servers[follower] as Server).restart();
  await sleep(2000);
  await until(async () => {
    if ((await leaderOnceCurrent(stream)) === `${follower}`) return true;
    await quietly(connection.request(`$JS.API.STREAM.LEADER.STEPDOWN.${stream}`));
    await sleep(1000);
  }, 90_000);

  const after = await contents(kv);
  console.log(`With ${name}: ${before} ${after === before ? "stays" : `BECOMES ${after}`}`);
  if (after !== before) failures++;
}
await connection.close();
await stop();
process.exit(failures > 0 ? 1 : 0);
