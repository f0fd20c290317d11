/**
 * Sends the calls of one tick as a few requests. A tick ends with its microtasks, so a lone call waits for nothing.
 *
 * Only what is safe to repeat is gathered. So when a batch is refused, for what may be one key's fault, each of
 * its calls is sent again alone.
 */
import type { Use } from "../shared/adapter.ts";
import { slotOf } from "./driver.ts";
import { hasServerCode } from "./errors.ts";
import type { Transport } from "./transport.ts";

/** A call on one key. */
export interface Keyed {
  /** As the caller knows it. */
  key: string;
  /** The key's name on the server. */
  name: string;
  /** About how many characters it adds to a request. */
  size: number;
}

/** One kind of call, and its two ways to travel. */
export interface Gathering<Call extends Keyed, Result> {
  /** The most keys in a batch. Smaller batches let the server work on one while this process handles another. */
  mostKeys: number;
  sendOne(call: Call): Promise<Result>;
  /** Resolves to one result for each call, in order. */
  sendMany(calls: Call[]): Promise<Result[]>;
}

interface Waiting<Call, Result> {
  call: Call;
  resolve(result: Result | Promise<Result>): void;
  reject(error: unknown): void;
}

/** These keep a script within Lua's stack, and a request far within Upstash's limit. */
const MOST_CALLS = 500;
const MOST_CHARACTERS = 200_000;

/** Splits calls into batches, in order. Calls on one key cost a script less together, so they count as one key. */
function* batchesOf<Item extends { call: Keyed }>(items: Item[], mostKeys: number): Generator<Item[]> {
  let batch: Item[] = [];
  let keys = 0;
  let size = 0;
  for (const item of items) {
    const isNewKey = item.call.name !== batch.at(-1)?.call.name;
    if ((isNewKey && keys === mostKeys) || batch.length === MOST_CALLS || size > MOST_CHARACTERS) {
      yield batch;
      [batch, keys, size] = [[], 0, 0];
    }
    batch.push(item);
    if (isNewKey) keys++;
    size += item.call.size;
  }
  yield batch;
}

function bySlot<Item extends { call: Keyed }>(items: Item[], keyPrefix = ""): Iterable<Item[]> {
  const groups = new Map<number, Item[]>();
  for (const item of items) {
    const slot = slotOf(keyPrefix + item.call.name);
    if (!groups.get(slot)?.push(item)) groups.set(slot, [item]);
  }
  return groups.values();
}

/** With `isSharded`, as on a cluster, a batch stays within one slot. */
export function gather<Call extends Keyed, Result>(
  use: Use<Transport>,
  { mostKeys, sendOne, sendMany }: Gathering<Call, Result>,
  isSharded: boolean,
): (call: Call) => Promise<Result> {
  type Item = Waiting<Call, Result>;
  const endOfTick = Promise.resolve();
  let gathered: Item[] = [];
  let hasSlots = isSharded;

  const sendAlone = ({ call, resolve, reject }: Item): void => {
    try {
      sendOne(call).then(resolve, reject);
    } catch (error) {
      reject(error);
    }
  };

  const sendBatch = async (batch: Item[]): Promise<void> => {
    try {
      const results = await sendMany(batch.map(({ call }) => call));
      for (const [at, { resolve }] of batch.entries()) resolve(results[at] as Result);
    } catch (error) {
      // Some services have a cluster's rules behind the address of one server.
      hasSlots ||= hasServerCode(error, "CROSSSLOT");
      const mayBeOneKey = hasServerCode(error, "CROSSSLOT", "ERR", "NOPERM", "OOM", "WRONGTYPE");
      for (const item of batch) {
        if (mayBeOneKey) sendAlone(item);
        else item.reject(error);
      }
    }
  };

  const sendAll = async (items: Item[], { serverOf, keyPrefix }: Transport): Promise<void> => {
    for (const group of hasSlots || serverOf ? bySlot(items, keyPrefix) : [items]) {
      for (const batch of batchesOf(group, mostKeys)) {
        if (batch.length === 1) sendAlone(batch[0] as Item);
        else sendBatch(batch);
      }
    }
  };

  const flush = (): void => {
    const items = gathered;
    gathered = [];
    if (items.length === 1) sendAlone(items[0] as Item);
    else {
      use((transport) => sendAll(items, transport)).catch((error) => {
        for (const { reject } of items) reject(error);
      });
    }
  };

  return (call) =>
    new Promise((resolve, reject) => {
      if (gathered.push({ call, resolve, reject }) === 1) endOfTick.then(flush);
    });
}
