import { Redlock } from "@sesamecare-oss/redlock";
import { Verrou } from "@verrou/core";
import { redisStore as verrouStore } from "@verrou/core/drivers/redis";
import type { Redis } from "ioredis";
import { Mutex } from "redis-semaphore";
import { redisStore } from "../../adapters/redis.ts";
import { createLock } from "../../mod.ts";
import type { Take } from "./loops.ts";

export const FLOOR = "SET NX and a delete script";
const TTL = 30_000;

/** Each peer keeps its default retry interval, and retries until it wins. */
export const contenders: Record<string, (redis: Redis) => Promise<Take> | Take> = {
  oncely(redis) {
    const store = redisStore(redis);
    return async (key) => {
      const lease = await createLock(store, key).acquire();
      return () => lease.release();
    };
  },
  "redis-semaphore": (redis) => async (key) => {
    const mutex = new Mutex(redis, key, { lockTimeout: TTL, acquireTimeout: TTL, refreshInterval: 0 });
    await mutex.acquire();
    return () => mutex.release();
  },
  "@sesamecare-oss/redlock"(redis) {
    const redlock = new Redlock([redis], { retryCount: 1000 });
    return async (key) => {
      const lock = await redlock.acquire([key], TTL);
      return () => lock.release();
    };
  },
  "@verrou/core"(redis) {
    const verrou = new Verrou({
      default: "redis",
      stores: { redis: { driver: verrouStore({ connection: redis }) } },
    });
    return async (key) => {
      const lock = verrou.createLock(key, TTL);
      if (!(await lock.acquire())) throw new Error("verrou gave up");
      return () => lock.release();
    };
  },
  async [FLOOR](redis) {
    const script = 'if redis.call("GET", KEYS[1]) == ARGV[1] then return redis.call("DEL", KEYS[1]) end';
    const hash = (await redis.script("LOAD", script)) as string;
    let tokens = 0;
    return async (key) => {
      const token = `${tokens++}`;
      if (!(await redis.set(key, token, "PX", TTL, "NX"))) throw new Error("The floor does not wait");
      return () => redis.evalsha(hash, 1, key, token);
    };
  },
};
