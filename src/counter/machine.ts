/**
 * One shard of a counter: its keys' sums, and with them the index of what is due.
 *
 * Taking a key moves its sum into a batch with an id of its own. The batch never changes, and stays until a
 * flusher says that it is done, so whoever takes the key next hands over the same id with the same delta.
 * Adds that arrive meanwhile build the next sum. src/counter/lua.ts is the same for Redis.
 */
import { parseEach, type Stepped } from "../store/machine.ts";
import { type ItemKind, KeyedList } from "../work/keyed-list.ts";
import { after, type Definition } from "../work/operations.ts";
import { isText } from "../work/stored-text.ts";

export interface DueKeys {
  /** Longest due first. */
  keys: string[];
  /** How soon any key is due. Nothing for an empty shard. */
  wait?: number;
}

export type When = "ifDue" | "now";

export interface CounterOperations {
  add(delta: number, key: string, delay: number, room: number): "added" | "unsafe" | "full";
  pending(key: string): number;
  /** The part of that which is in no batch yet. */
  unbatched(key: string): number;
  /** Lists up to `limit` keys. */
  due(limit: number): DueKeys;
  /** Lists up to `limit` keys, due or not, in the same order. */
  keys(limit: number): string[];
  /** Leases the key's batch to `token`. A new batch has that token as its id. */
  take(key: string, token: string, ttl: number, when: When): { batchId: string; delta: number } | false;
  /** It succeeds even after the lease has ended, if nobody has taken the batch since. */
  renew(key: string, token: string, ttl: number): boolean;
  /** Ends the lease, and makes the batch due again after `delay`. */
  fail(key: string, token: string, delay: number): boolean;
  finish(key: string, batchId: string): boolean;
  clear(key: string): boolean;
}

interface SealedSum {
  id: string;
  delta: number;
  /** The token of its flusher. Nothing after a failure. */
  holder: string | undefined;
  /** The end of the lease or, without a holder, the time of the retry. */
  until: number;
}

/** What one key has yet to flush. */
interface Tally {
  key: string;
  sum: number;
  /** When `sum` is due. */
  due: number;
  batch: SealedSum | undefined;
}

type Tallies = KeyedList<Tally>;

type StoredTally = [
  key: string,
  sum: number,
  due: number,
  batch?: [id: string, delta: number, holder: string, until: number],
];

/** The most that a tally takes beside its key. Reserving it means that a full shard can still be flushed. */
const TALLY_BYTES = 140;

const isEmpty = ({ sum, batch }: Tally): boolean => sum === 0 && !batch;
const readyAt = ({ due, batch }: Tally): number => batch?.until ?? due;
const pendingOf = ({ sum, batch }: Tally): number => sum + (batch?.delta ?? 0);

const TALLY: ItemKind<Tally> = { keyOf: ({ key }) => key, sizeOf: ({ key }) => key.length + TALLY_BYTES };
const NONE: Tallies = /* @__PURE__ */ KeyedList.of(TALLY);

function tallyOf(tallies: Tallies | undefined, key: string): Tally {
  return tallies?.get(key) ?? { key, sum: 0, due: 0, batch: undefined };
}

function soonestFirst(tallies: Tallies | undefined): Tally[] {
  return tallies?.toArray().sort((a, b) => readyAt(a) - readyAt(b) || (a.key < b.key ? -1 : 1)) ?? [];
}

/** Replaces a key's tally. An empty one is dropped. */
function put(tallies: Tallies | undefined, tally: Tally): Tallies | undefined {
  const next = isEmpty(tally) ? tallies?.without([tally.key]) : (tallies ?? NONE).with([tally]);
  return next?.count ? next : undefined;
}

/** Changes the lease on a key's batch, provided that `token` has it. */
function changeLease(
  state: Tallies | undefined,
  key: string,
  token: string,
  lease: Pick<SealedSum, "holder" | "until">,
): Stepped<Tallies, boolean> {
  const tally = tallyOf(state, key);
  if (tally.batch?.holder !== token) return { state, result: false };
  return { state: put(state, { ...tally, batch: { ...tally.batch, ...lease } }), result: true };
}

function parseTally([key, sum, due, storedBatch]: StoredTally): Tally | undefined {
  if (!isText(key) || !Number.isSafeInteger(sum) || !Number.isSafeInteger(due)) return undefined;
  if (storedBatch === undefined) return sum === 0 ? undefined : { key, sum, due, batch: undefined };
  const [id, delta, holder, until] = storedBatch;
  const isSound = isText(id) && isText(holder) && delta !== 0 && [delta, until].every(Number.isSafeInteger);
  return isSound ? { key, sum, due, batch: { id, delta, holder: holder || undefined, until } } : undefined;
}

function printTally({ key, sum, due, batch }: Tally): StoredTally {
  return batch ? [key, sum, due, [batch.id, batch.delta, batch.holder ?? "", batch.until]] : [key, sum, due];
}

export const counterSteps: Definition<Tallies, CounterOperations> = {
  name: "counter 2",
  steps: {
    add(state, now, delta, key, delay, room) {
      const before = tallyOf(state, key);
      const due = before.sum === 0 ? after(now, delay) : before.due;
      const tally = { key, sum: before.sum + delta, due, batch: before.batch };
      if (!Number.isSafeInteger(tally.sum) || !Number.isSafeInteger(pendingOf(tally))) {
        return { state, result: "unsafe" };
      }
      const isNewKey = isEmpty(before) && !isEmpty(tally);
      if (isNewKey && (state?.size ?? 0) + TALLY.sizeOf(tally) > room) return { state, result: "full" };
      return { state: put(state, tally), result: "added" };
    },
    pending: (state, _, key) => ({ state, result: pendingOf(tallyOf(state, key)) }),
    unbatched: (state, _, key) => ({ state, result: tallyOf(state, key).sum }),
    due(state, { earliest }, limit) {
      const sorted = soonestFirst(state);
      const due = sorted.slice(0, limit).filter((tally) => readyAt(tally) <= earliest);
      const wait = sorted[0] && Math.max(0, Math.ceil(readyAt(sorted[0]) - earliest));
      return { state, result: { keys: due.map(({ key }) => key), wait } };
    },
    keys: (state, _, limit) => ({ state, result: soonestFirst(state).slice(0, limit).map(TALLY.keyOf) }),
    take(state, now, key, token, ttl, when) {
      const tally = tallyOf(state, key);
      const mustWait = readyAt(tally) > now.earliest && (when === "ifDue" || !!tally.batch?.holder);
      if (isEmpty(tally) || mustWait) return { state, result: false };
      const { id, delta } = tally.batch ?? { id: token, delta: tally.sum };
      const batch = { id, delta, holder: token, until: after(now, ttl) };
      const sum = tally.batch ? tally.sum : 0;
      return { state: put(state, { ...tally, sum, batch }), result: { batchId: id, delta } };
    },
    renew: (state, now, key, token, ttl) =>
      changeLease(state, key, token, { holder: token, until: after(now, ttl) }),
    fail: (state, now, key, token, delay) =>
      changeLease(state, key, token, { holder: undefined, until: after(now, delay) }),
    finish(state, _, key, batchId) {
      const tally = tallyOf(state, key);
      if (tally.batch?.id !== batchId) return { state, result: false };
      return { state: put(state, { ...tally, batch: undefined }), result: true };
    },
    clear(state, _, key) {
      const tally = tallyOf(state, key);
      if (isEmpty(tally)) return { state, result: false };
      return { state: put(state, { ...tally, sum: 0, batch: undefined }), result: true };
    },
  },
  effects: { renew: "keep", fail: "free", finish: "free" },
  keepUntil: () => Infinity,
  parse(stored: StoredTally[]) {
    const tallies = parseEach(stored, parseTally);
    return tallies && NONE.with(tallies);
  },
  print: (tallies) => tallies.toArray().map(printTally),
};
