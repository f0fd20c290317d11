// oncely installs beside any version of a client. An adapter then takes that client, or says what it needs.
// Takes the URLs of a Redis and a NATS server.
import assert from "node:assert/strict";
import { Redis as Upstash } from "@upstash/redis";
import IoRedis from "ioredis";
import memjs from "memjs";
import { connect } from "nats";
import { createLock } from "oncely";
import { memcachedStore } from "oncely/memcached";
import { natsStore } from "oncely/nats";
import { redisStore } from "oncely/redis";
import { upstashStore } from "oncely/upstash";
import redis from "redis";

const [redisUrl, natsUrl] = process.argv.slice(2);

const nodeRedis = redis.createClient({ url: redisUrl });
assert.throws(() => redisStore(nodeRedis), /client must be a client from node-redis 4 or later/);
nodeRedis.quit();

const ioredis = new IoRedis(redisUrl);
assert.equal(await createLock(redisStore(ioredis), "report").run(() => "ran"), "ran");
await ioredis.quit();

// Neither of these two connects before its first command.
const upstash = new Upstash({ url: "http://127.0.0.1", token: "unused" });
assert.throws(() => upstashStore(upstash), /client must be a client from @upstash\/redis 1\.34\.7 or later/);
const memcached = memjs.Client.create("127.0.0.1");
assert.throws(() => memcachedStore(memcached), /client must be a client from memjs 1\.3 or later/);

const connection = await connect({ servers: natsUrl });
const bucket = await connection.jetstream().views.kv("oncely");
assert.throws(() => natsStore(bucket), { name: "UnsupportedError", message: /Use nats 2\.29 or later/ });
await connection.close();

console.log("done");
