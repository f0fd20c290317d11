// Only type-checked: each adapter takes each of its real clients, and refuses another's.
import { Database } from "bun:sqlite";
import { DatabaseSync } from "node:sqlite";
import type { KV } from "@nats-io/kv";
import { Redis as Upstash } from "@upstash/redis";
import { RedisClient } from "bun";
import { Cluster, Redis } from "ioredis";
import memjs from "memjs";
import type { KV as LegacyKV } from "nats";
import { memcachedStore } from "oncely/memcached";
import { natsStore } from "oncely/nats";
import { redisStore } from "oncely/redis";
import { sqliteStore } from "oncely/sqlite";
import { upstashStore } from "oncely/upstash";
import { createClient, createClientPool, createCluster, createSentinel } from "redis";
import { Redis as OldestUpstash } from "upstash-redis-1.34";

declare const buckets: [KV, Promise<LegacyKV>];
declare const commands: Pick<Upstash, "eval" | "evalsha" | "scan">;

redisStore(createClient());
redisStore(() => createClient().connect());
redisStore(createClientPool());
redisStore(createCluster({ rootNodes: [] }));
redisStore(createSentinel({ name: "primary", sentinelRootNodes: [] }));
redisStore(new Redis());
redisStore(new Cluster([]));
redisStore(new RedisClient());
upstashStore(Upstash.fromEnv());
upstashStore(OldestUpstash.fromEnv());
upstashStore({ ...commands, readYourWritesSyncToken: undefined });
memcachedStore(memjs.Client.create());
natsStore(buckets[0]);
natsStore(buckets[1]);
sqliteStore(new Database());
sqliteStore(new DatabaseSync(""));

// @ts-expect-error
redisStore(Upstash.fromEnv());
// @ts-expect-error
upstashStore(new Redis());
// @ts-expect-error
memcachedStore(createClient());
// @ts-expect-error
natsStore(new Redis());
