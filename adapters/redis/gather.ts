/**
 * Sends the calls of one tick as a few requests. A call that finds none of its kind under way goes at once.
 * Any other waits only for the microtasks that are already due.
 *
 * Only what is safe to repeat is gathered. So when a batch is refused, for what may be one key's fault, each of
 * its calls is sent again alone.
 */
import { workCanVanish } from "../../src/support/flight.ts";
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
  /** Whether a request may name the keys of several slots. It is not asked of a cluster. */
  mixesKeys(transport: Transport): boolean | Promise<boolean>;
  sendOne(call: Call): Promise<Result>;
  /** Resolves to one result for each call, in order. */
  sendMany(calls: Call[]): Promise<Result[]>;
}

interface Waiting<Call, Result> {
  call: Call;
  resolve(result: Result): void;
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

/** On a cluster, the keys of one slot can travel together. Behind anything else that has several servers, no two can. */
function groupsOf<Item extends { call: Keyed }>(
  items: Item[],
  { serverOf, keyPrefix = "" }: Transport,
): Iterable<Item[]> {
  const groups = new Map<number | string, Item[]>();
  for (const item of items) {
    const place = serverOf ? slotOf(keyPrefix + item.call.name) : item.call.name;
    if (!groups.get(place)?.push(item)) groups.set(place, [item]);
  }
  return groups.values();
}

export class Gatherer<Call extends Keyed, Result> {
  readonly #use: Use<Transport>;
  readonly #kind: Gathering<Call, Result>;
  #gathered: Waiting<Call, Result>[] = [];
  /** Requests that have no answer yet, and flushes that have yet to send theirs. */
  #underWay = 0;
  /** While a flush waits to learn what may travel together, later calls wait behind it, to keep their order. */
  #isHeldUp = false;
  /** Some services have a cluster's rules behind the address of one server. */
  #hasMetSlots = false;

  constructor(use: Use<Transport>, kind: Gathering<Call, Result>) {
    this.#use = use;
    this.#kind = kind;
  }

  send(call: Call): Promise<Result> {
    if (this.#underWay === 0 && this.#gathered.length === 0) return this.#track(this.#kind.sendOne(call));
    return new Promise((resolve, reject) => {
      if (this.#gathered.push({ call, resolve, reject }) === 1) Promise.resolve().then(this.flush);
    });
  }

  /** Sends what has been gathered, as before a command that must not overtake it. */
  readonly flush = (): void => {
    const items = this.#gathered;
    if (items.length === 0 || this.#isHeldUp) return;
    this.#gathered = [];
    this.#track(this.#use((transport) => this.#sendAll(items, transport))).catch((error) => {
      for (const { reject } of items) reject(error);
    });
  };

  #track<T>(request: Promise<T>): Promise<T> {
    this.#underWay++;
    request.then(this.#onEnd, this.#onEnd);
    return request;
  }

  readonly #onEnd = (): void => {
    this.#underWay--;
  };

  async #sendAll(items: Waiting<Call, Result>[], transport: Transport): Promise<void> {
    const hasSeveralKeys = items.some(({ call }) => call.name !== items[0]?.call.name);
    const mixesKeys =
      hasSeveralKeys && !transport.serverOf && !this.#hasMetSlots && this.#kind.mixesKeys(transport);
    if (typeof mixesKeys === "boolean")
      return this.#sendGroups(mixesKeys ? [items] : groupsOf(items, transport));
    // Where that wait can vanish with its request, nobody else may depend on it.
    this.#isHeldUp = !workCanVanish();
    await mixesKeys;
    this.#isHeldUp = false;
    this.#gathered = [...items, ...this.#gathered];
    this.flush();
  }

  #sendGroups(groups: Iterable<Waiting<Call, Result>[]>): void {
    for (const group of groups) {
      for (const batch of batchesOf(group, this.#kind.mostKeys)) {
        if (batch.length === 1) this.#sendEach(batch);
        else this.#sendBatch(batch);
      }
    }
  }

  #sendEach(items: Waiting<Call, Result>[]): void {
    for (const { call, resolve, reject } of items) {
      try {
        this.#track(this.#kind.sendOne(call)).then(resolve, reject);
      } catch (error) {
        reject(error);
      }
    }
  }

  async #sendBatch(batch: Waiting<Call, Result>[]): Promise<void> {
    try {
      const results = await this.#track(this.#kind.sendMany(batch.map(({ call }) => call)));
      for (const [at, { resolve }] of batch.entries()) resolve(results[at] as Result);
    } catch (error) {
      this.#hasMetSlots ||= hasServerCode(error, "CROSSSLOT");
      if (hasServerCode(error, "CROSSSLOT", "ERR", "NOPERM", "OOM", "WRONGTYPE")) this.#sendEach(batch);
      else for (const { reject } of batch) reject(error);
    }
  }
}
