import { codec as codecCheck, encode, localTier } from "../cache/options.ts";
import { dropVanished } from "../cache/vanished.ts";
import { type Codec, defaultCodec } from "../codec/codec.ts";
import { mutexAt } from "../lock/mutex.ts";
import { useStore } from "../store/guard.ts";
import { LocalTier, mark } from "../store/local-tier.ts";
import type { Store } from "../store/store.ts";
import { abortSignal, callable, flag, keyText, oneOf, readOptions, refuse, show } from "../support/checks.ts";
import { term } from "../support/duration.ts";
import { LimitError, TimeoutError, UnsupportedError } from "../support/errors.ts";
import { Flight } from "../support/flight.ts";
import { abortable, ignore, within } from "../support/waiting.ts";
import { Journal } from "./journal.ts";
import { type Row, Rows } from "./rows.ts";
import { blameCallback, inTurn } from "./turns.ts";
import type { MapEntry, MapOptions, PersistentMap } from "./types.ts";

/** Keys are in the pages of the order index, several of which must fit in one record. */
const LONGEST_KEY = 1024;
const INIT_LEASE = 5000;

/**
 * An ordered map in a store: every write goes through, and nothing expires. It needs a store that keeps
 * what it is given, which Memcached does not.
 *
 * @example
 * ```ts
 * import { createMap, memoryStore } from "oncely";
 *
 * const scores = createMap<number>(memoryStore(), "scores");
 * await scores.set("ada", 1);
 * await scores.update("ada", (score = 0) => score + 1);
 * for await (const { key, value } of scores) console.log(key, value);
 * ```
 */
export function createMap<T = unknown>(
  store: Store,
  name: string,
  options?: MapOptions<T>,
): PersistentMap<T> {
  const creating = `create map ${show(keyText(name, "name", "create a map"))}`;
  const action = `use map ${show(name)}`;
  const checks = { order: oneOf("insertion", "key"), local: localTier(), codec: codecCheck, timeout: term };
  const given = readOptions(creating, options, { ...checks, onLoad: callable, onSave: callable });
  const { order = "insertion", codec = defaultCodec, timeout = 30_000, onLoad, onSave } = given;
  const journal = new Journal(useStore(store, creating), name, order, timeout);
  if (store.evicts) {
    throw new UnsupportedError(
      `Cannot ${creating}: ${store.name ?? "the store"} can evict any key. Use a cache, or a store that keeps its keys`,
    );
  }
  const rows = new Rows(journal, order === "key");
  const local = new LocalTier<Row>(journal.store, journal.prefix, { max: 0, ttl: 0, ...given.local });
  const inits = new Map<string, Flight<unknown>>();

  const checkKey = (key: string): string =>
    keyText(key, "key", action).length > LONGEST_KEY
      ? refuse(key.length, "the length of key", action, `at most ${LONGEST_KEY}`, LimitError)
      : key;

  /** Calls the user's code, which may hold up other writes, under the time limit. */
  const limited = <R>(call: () => R | PromiseLike<R>): Promise<R> =>
    within(
      (async () => call())().catch(blameCallback),
      timeout,
      () => new TimeoutError(`Cannot ${action}: a callback took over ${timeout} ms`),
    );

  const valueIn = async (key: string, text: string): Promise<T> => {
    const value = (codec as Codec<T>).decode(text);
    return onLoad ? limited(() => onLoad(value, key)) : value;
  };

  const entryOf = async (key: string, { text, createdAt, updatedAt }: Row): Promise<MapEntry<T>> => ({
    key,
    value: await valueIn(key, text),
    createdAt,
    updatedAt,
  });

  const read = async (key: string): Promise<Row | undefined> => {
    const copy = local.get(checkKey(key));
    if (copy) return copy;
    const asOf = mark();
    const row = await rows.read(key);
    if (row) local.put(key, row, asOf);
    return row;
  };

  /** Runs a write after this process's earlier ones to the key. It resolves to whether it changed anything. */
  const write = async (key: string, work: () => Promise<boolean>): Promise<boolean> => {
    const lane = `${journal.prefix}turn:${checkKey(key)}`;
    const hasChanged = await inTurn(journal.store, lane, work).finally(() => local.drop("key", key));
    // A notification that is lost costs the others `local.ttl` at most.
    if (hasChanged) await local.announce("key", key)?.catch(ignore);
    return hasChanged;
  };

  /** Saves the text that `propose` gives, if the hook agrees. Resolves to that, and to what is stored now. */
  const save = async (
    key: string,
    propose: (row: Row | undefined) => string | undefined | Promise<string | undefined>,
  ): Promise<[isSaved: boolean, stored: string | undefined]> => {
    let stored: string | undefined;
    const isSaved = await write(key, async () => {
      let text: string | undefined;
      await rows.change(key, async (row) => {
        text = await propose(row);
        if (text !== undefined && onSave) {
          const change = {
            key,
            value: codec.decode(text) as T,
            previous: row && (await valueIn(key, row.text)),
          };
          if ((await limited(() => onSave(change))) === false) text = undefined;
        }
        stored = text ?? row?.text;
        return text;
      });
      return text !== undefined;
    });
    return [isSaved, stored];
  };

  const remove = (key: string): Promise<boolean> => write(key, () => rows.edit([key]));

  /** Resolves to the text of the value, which a veto may have kept out of the map. */
  const initialise = async (key: string, init: () => unknown): Promise<string> => {
    const lock = mutexAt(journal.store, `${journal.prefix}init:${key}`, key, { ttl: INIT_LEASE });
    const lease = await lock.acquire({ timeout: timeout + INIT_LEASE, keepAlive: true });
    try {
      const found = await rows.read(key);
      if (found) return found.text;
      const text = encode({ codec }, await limited(init));
      return (await save(key, (row) => (row ? undefined : text)))[1] ?? text;
    } finally {
      // The lock only spares work, since the write is conditional, so to lose it is no failure.
      await lease.release().catch(ignore);
    }
  };

  /** This process's callers share one `initialise`, which goes on if the one that started it gives up. */
  const findOrInitialise = async (
    key: string,
    init: () => unknown,
    signal?: AbortSignal,
  ): Promise<string> => {
    for (;;) {
      const row = await read(key);
      if (row) return row.text;
      signal?.throwIfAborted();
      const flight = inits.get(key);
      if (!flight || flight.hasVanished) break;
      // The value is then read anew, as it may have been deleted since it was written.
      await flight.join(ignore);
    }
    dropVanished(inits, (each) => each);
    const flight: Flight<string> = new Flight(
      initialise(key, init).finally(() => inits.get(key) === flight && inits.delete(key)),
    );
    inits.set(key, flight);
    return flight.promise;
  };

  async function* entries(walking?: { reverse?: boolean }): AsyncGenerator<MapEntry<T>, undefined> {
    const { reverse = false } = readOptions(action, walking, { reverse: flag });
    for await (const [key, row] of rows.entries(reverse)) yield entryOf(key, row);
  }

  return {
    async get(key) {
      const row = await read(key);
      return row && valueIn(key, row.text);
    },
    async entry(key) {
      const row = await read(key);
      return row && entryOf(key, row);
    },
    has: async (key) => !!(await read(key)),
    async set(key, value) {
      const text = encode({ codec }, value);
      return (await save(key, () => text))[0];
    },
    async update(key, fn) {
      callable(fn, "fn", action);
      const [, stored] = await save(key, async (row) => {
        const before = row && (await valueIn(key, row.text));
        const after = await limited(() => fn(before));
        const text = row || after !== undefined ? encode({ codec }, after) : undefined;
        return text === row?.text ? undefined : text;
      });
      return (stored === undefined ? stored : valueIn(key, stored)) as Promise<T>;
    },
    async fetch(key, init, call) {
      callable(init, "init", action);
      const { signal } = readOptions(action, call, { signal: abortSignal });
      signal?.throwIfAborted();
      return valueIn(key, await abortable(findOrInitialise(key, init, signal), signal));
    },
    delete: remove,
    async clear() {
      for await (const keys of rows.keys()) await Promise.all(keys.map(remove));
    },
    size: async () => (await journal.retry(() => journal.snapshot())).size,
    first: async () => (await entries().next()).value,
    last: async () => (await entries({ reverse: true }).next()).value,
    entries,
    [Symbol.asyncIterator]: () => entries(),
    forget: (key) => (key === undefined ? local.drop("tag", "") : local.drop("key", checkKey(key))),
  };
}
