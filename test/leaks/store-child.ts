// Uses every feature on a server of its own, and says what is left there once all terms have ended.
import {
  createBatchQueue,
  createCache,
  createClaims,
  createCounter,
  createJob,
  createLocks,
  createMap,
  createSemaphore,
  createSequence,
  createThrottle,
} from "../../mod.ts";
import { type RawRecord, rawAccess, type ServerName } from "../formats/raw.ts";
import { input, say } from "../harness/child.ts";
import { connect } from "../harness/clients.ts";
import { sleep, until } from "../harness/events.ts";

const { name, url, lasting }: { name: ServerName; url: string; lasting: number } = input();
const connection = await connect(url);
const { client } = connection;
const store = connection.store();
const raw = rawAccess(name, connection, url);

const keys = Array.from({ length: 10 }, (_, at) => `k${at}`);
const each = (operate: (key: string) => unknown): Promise<unknown> => Promise.all(keys.map(operate));
const ignore = (): void => {};
const fail = (): never => {
  throw new Error("The origin is down");
};

/** Channels that the server delivers to this process, and on Redis the connections opened to hear them. */
async function subscriptions(): Promise<number> {
  if (name === "redis") {
    const channels = await client.sendCommand(["PUBSUB", "CHANNELS"]);
    return channels.length + (await client.clientList()).length - 1;
  }
  const all: { subject: string }[] = name === "nats" ? client.js.nc.protocol.subscriptions.all() : [];
  return all.filter(({ subject }) => subject.startsWith("oncely.")).length;
}

// A tag outlives its entries by some seconds, so the cache goes first.
const cache = createCache(store, "cache", { ttl: 200, staleIfError: 200, loadTimeout: "1s", local: true });
await each((key) => cache.fetch(key, () => key, { tags: [key] }));
if (store.subscribe) await until(() => cache.fetch("heard", ignore).then(subscriptions));
await each((key) => cache.fetch(`failed ${key}`, fail).catch(ignore));
await each((key) => cache.set(`endless ${key}`, key, { ttl: Infinity, tags: ["endless"] }));
await cache.deleteMany(keys.map((key) => `endless ${key}`));
await cache.deleteTags(["endless", "never used"]);
await cache.clear();

const locks = createLocks(store, { heartbeat: "1s" });
await each((key) => Promise.all([1, 2, 3].map(() => locks.run(key, () => sleep(5)))));
await each((key) => locks.get(`abandoned ${key}`).acquire({ ttl: "2s" }));
await each((key) => locks.run(`abandoned ${key}`, ignore, { timeout: 20 }).catch(ignore));
await each(() => createSemaphore(store, "pool", { limit: 3 }).run(ignore));
await each((key) => createThrottle(store, "throttle", { period: 200 }).run(key, ignore));
// On NATS each of these leaves a delete marker.
await each((key) => store.set(key, "value").then(() => store.delete(key)));

const claims = createClaims(store, "claims");
await each((key) => claims.claim(key, "brief", { ttl: 200 }));
await each((key) =>
  claims.claim(`released ${key}`, "me").then(() => claims.release(`released ${key}`, "me")),
);
await claims.claim("kept", "me");

if (!store.evicts) {
  const map = createMap(store, "map", { local: true });
  await each((key) => map.fetch(key.repeat(250), () => key));
  await map.clear();
  await map.set("kept", 1);
  await map.get("kept");
}

const counter = createCounter(store, "counter", { flush: ignore, delay: 50 });
await each((key) => counter.add(key));
await each((key) =>
  createBatchQueue(store, "drained", { ttl: Infinity }).run([key], ignore, { drain: true }),
);
const idle = createBatchQueue(store, "idle", { ttl: "1s", batchSize: 2, maxAttempts: 2 });
for (const items of [keys, [], []]) await idle.run(items, fail).catch(ignore);
await each(() => createSequence(store, "sequence").run(ignore));
await createJob(store, "job").run("kept", ignore);

/** Redis remembers a write to a counter, a sequence or a queue for a minute, which is too long to wait for. */
const isReceipt = ({ key, ttl = Infinity }: RawRecord): boolean =>
  /^oncely:\{(counter|sequence|queue):.*\}:[\w-]{16}$/.test(key) && ttl <= 60_000;

let left: string[] = [];
for (let tries = 0; tries < 60; tries++) {
  await sleep(500);
  await store.sweep?.();
  left = (await raw.dump()).filter((record) => !isReceipt(record)).map(({ key }) => key);
  if (left.length <= lasting) break;
}
say({ left, subscriptions: await subscriptions() });
await connection.close();
