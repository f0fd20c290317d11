/**
 * One shard of a counter: its keys' sums, and with them the index of what is due.
 *
 * Taking a key moves its sum into a batch with an id of its own. The batch never changes, and stays until a
 * flusher says that it is done, so whoever takes the key next hands over the same id with the same delta.
 * Adds that arrive meanwhile build the next sum. adapters/redis/lua/counter.ts is the same for Redis.
 */
import { after, type Definition, isText } from "../operations.ts";

export interface CounterOperations {
  add(delta: number, key: string, delay: number, room: number): "added" | "unsafe" | "full";
  pending(key: string): number;
  /** Up to `limit` due keys, longest due first, and how soon any key is due; -1 for an empty shard. */
  due(limit: number): [keys: string[], wait: number];
  /** Leases the key's batch to `token`. A new batch has that token as its id. */
  take(key: string, token: string, ttl: number, isForced: boolean): [batchId: string, delta: number] | false;
  renew(key: string, token: string, ttl: number): boolean;
  /** Ends the lease, and makes the batch due again after `delay`. */
  fail(key: string, token: string, delay: number): boolean;
  finish(key: string, batchId: string): boolean;
  clear(key: string): boolean;
}

/** `until` is the end of the lease or, without a token, the time of the retry. */
type Batch = [id: string, delta: number, token: string, until: number];
type Entry = [key: string, sum: number, due: number, batch?: Batch];
type Shard = Entry[] | undefined;

/** The most that an entry takes beside its key. Reserving it means that a full shard can still be flushed. */
const ENTRY_BYTES = 140;

const find = (shard: Shard, key: string): Entry => shard?.find((entry) => entry[0] === key) ?? [key, 0, 0];
const readyAt = ([, , due, batch]: Entry): number => batch?.[3] ?? due;

/** Replaces a key's entry. One with nothing to flush is dropped. */
function put(shard: Shard, key: string, sum: number, due: number, batch?: Batch): Shard {
  const entries = shard?.filter((entry) => entry[0] !== key) ?? [];
  if (batch) entries.push([key, sum, due, batch]);
  else if (sum) entries.push([key, sum, due]);
  return entries.length > 0 ? entries : undefined;
}

function lease(shard: Shard, key: string, token: string, next: string, until: number): [Shard, boolean] {
  const [, sum, due, batch] = find(shard, key);
  if (batch?.[2] !== token) return [shard, false];
  return [put(shard, key, sum, due, [batch[0], batch[1], next, until]), true];
}

export const counterSteps: Definition<Entry[], CounterOperations> = {
  script: ["counter", "entries", "due"],
  additive: "add",
  steps: {
    add(shard, now, delta, key, delay, room) {
      const [, sum, due, batch] = find(shard, key);
      const next = sum + delta;
      if (![next, next + (batch?.[1] ?? 0)].every(Number.isSafeInteger)) return [shard, "unsafe"];
      const added = put(shard, key, next, sum ? due : after(now, delay), batch);
      const isNew = next && !sum && !batch;
      const bytes = isNew && added?.reduce((total, entry) => total + entry[0].length + ENTRY_BYTES, 0);
      return bytes && bytes > room ? [shard, "full"] : [added, "added"];
    },
    pending(shard, _, key) {
      const [, sum, , batch] = find(shard, key);
      return [shard, sum + (batch?.[1] ?? 0)];
    },
    due(shard, { earliest }, limit) {
      const sorted = shard?.toSorted((a, b) => readyAt(a) - readyAt(b) || (a[0] < b[0] ? -1 : 1)) ?? [];
      const due = sorted.slice(0, limit).filter((entry) => readyAt(entry) <= earliest);
      const wait = sorted[0] ? Math.max(0, Math.ceil(readyAt(sorted[0]) - earliest)) : -1;
      return [shard, [due.map(([key]) => key), wait]];
    },
    take(shard, now, key, token, ttl, isForced) {
      const entry = find(shard, key);
      const [, sum, due, batch] = entry;
      const [id, delta, holder] = batch ?? [token, sum];
      if (!delta || (readyAt(entry) > now.earliest && (holder || !isForced))) return [shard, false];
      return [put(shard, key, batch ? sum : 0, due, [id, delta, token, after(now, ttl)]), [id, delta]];
    },
    renew: (shard, now, key, token, ttl) => lease(shard, key, token, token, after(now, ttl)),
    fail: (shard, now, key, token, delay) => lease(shard, key, token, "", after(now, delay)),
    finish(shard, _, key, batchId) {
      const [, sum, due, batch] = find(shard, key);
      return batch?.[0] === batchId ? [put(shard, key, sum, due), true] : [shard, false];
    },
    clear(shard, _, key) {
      const [, sum, , batch] = find(shard, key);
      return sum || batch ? [put(shard, key, 0, 0), true] : [shard, false];
    },
  },
  keepUntil: () => Infinity,
  isState: (shard) =>
    shard.every(([key, sum, due, batch]) => {
      const [id, delta, token, until] = batch === undefined ? ["", sum, "", 0] : batch;
      return delta && [key, id, token].every(isText) && [sum, due, delta, until].every(Number.isSafeInteger);
    }),
};
