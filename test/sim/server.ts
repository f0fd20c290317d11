// The store's own side: it answers at once, by the true clock, and shares no code with the library.
import { EPOCH, type World } from "./world.ts";

export interface Server {
  get(key: string): string | undefined;
  set(key: string, value: string, ttl?: number): void;
  delete(key: string): boolean;
  setNX(key: string, value: string, ttl?: number): boolean;
  compareAndSwap(key: string, expected: string, value: string, ttl?: number): boolean;
  compareAndDelete(key: string, expected: string): boolean;
  expire(key: string, ttl: number, expected?: string): boolean;
  now(): number;
  publish(channel: string, message: string): void;
  subscribe(channel: string, hear: (message: string) => void): () => void;
}

export function createServer(world: World): Server {
  const records = new Map<string, { value: string; expires: number }>();
  const channels = new Map<string, Set<(message: string) => void>>();

  const get = (key: string): string | undefined => {
    const record = records.get(key);
    return record && record.expires > world.time ? record.value : undefined;
  };
  const setIf = (isAllowed: boolean, key: string, value: string, ttl = Infinity): boolean => {
    if (isAllowed) records.set(key, { value, expires: world.time + ttl });
    return isAllowed;
  };

  return {
    get,
    set: (key, value, ttl) => void setIf(true, key, value, ttl),
    delete: (key) => get(key) !== undefined && records.delete(key),
    setNX: (key, value, ttl) => setIf(get(key) === undefined, key, value, ttl),
    compareAndSwap: (key, expected, value, ttl) => setIf(get(key) === expected, key, value, ttl),
    compareAndDelete: (key, expected) => get(key) === expected && records.delete(key),
    expire(key, ttl, expected) {
      const value = get(key);
      return value !== undefined && setIf(expected === undefined || value === expected, key, value, ttl);
    },
    now: () => EPOCH + world.time,
    publish(channel, message) {
      for (const hear of [...(channels.get(channel) ?? [])]) hear(message);
    },
    subscribe(channel, hear) {
      const audience = channels.get(channel) ?? new Set();
      channels.set(channel, audience.add(hear));
      return () => void audience.delete(hear);
    },
  };
}
