import { codecShape, defaultCodec } from "../codec/codec.ts";
import { schemaShape } from "../codec/schema.ts";
import { abortable } from "../core/abort.ts";
import {
  abortSignal,
  callable,
  flag,
  type Key,
  keyText,
  oneOf,
  readOptions,
  refuse,
  show,
} from "../core/checks.ts";
import { finiteDuration } from "../core/duration.ts";
import { LimitError } from "../core/errors.ts";
import { allWrites, withOutcome } from "../core/faults.ts";
import { localOption } from "../local/options.ts";
import { EVERYTHING } from "../local/tier.ts";
import { observed, siteOf } from "../store/monitor.ts";
import { checkStoreAndName, durableSessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { Callbacks } from "./callbacks.ts";
import { Journal } from "./journal.ts";
import { type Row, Rows } from "./rows.ts";
import type { MapEntry, MapOptions, PersistentMap } from "./types.ts";
import { Values } from "./values.ts";

/** Keys are in the pages of the order index, several of which must fit in one record. */
const MAX_KEY_LENGTH = 1024;

/**
 * Creates a persistent, ordered key-value map that processes share, as for settings or feature flags. Unlike in a
 * cache, nothing expires, and `update` changes a value atomically.
 *
 * @param store Where the map is kept. One that evicts keys is an `UnsupportedError`, unless it has `allowEviction`.
 * @param name Maps with the same store and name share their entries.
 * @param options By default entries are in insertion order (`order`), and every read asks the store (`local`).
 *
 * @example
 * ```ts
 * import { createMap, memoryStore } from "oncely";
 *
 * const scores = createMap<number>(memoryStore(), "scores");
 * await scores.set("ada", 1);
 * await scores.update("ada", (score = 0) => score + 1);
 * for await (const { key, value } of scores) console.log(key, value); // ada 2
 * ```
 */
export function createMap<T = unknown>(store: Store, name: Key, options?: MapOptions<T>): PersistentMap<T> {
  const ownName = checkStoreAndName(store, name, "name", "create a map");
  const creating = `create map ${show(ownName)}`;
  const action = `use map ${show(ownName)}`;
  const given = readOptions(creating, options, {
    order: oneOf("insertion", "key"),
    local: localOption(),
    codec: codecShape,
    schema: schemaShape,
    timeout: finiteDuration,
    onLoad: callable,
    onSave: callable,
  });
  const {
    order = "insertion",
    codec = defaultCodec,
    timeout = 30_000,
    local,
    schema,
    onLoad,
    onSave,
  } = given;
  const journal = new Journal(durableSessionOf(store, creating), ownName, { order, timeout });
  const rows = new Rows(journal);
  const callbacks = new Callbacks<T>({ codec, schema, timeout, onLoad, onSave }, action);
  const values = new Values(journal, rows, callbacks, local);

  function checked(given: Key): string {
    const key = keyText(given, "key", action);
    if (key.length > MAX_KEY_LENGTH)
      refuse(key.length, "the length of key", action, `at most ${MAX_KEY_LENGTH}`, LimitError);
    return key;
  }

  async function entryOf(key: string, { text, createdAt, updatedAt }: Row): Promise<MapEntry<T>> {
    return { key, value: await callbacks.load(key, text), createdAt, updatedAt };
  }

  async function* entries(walking?: { reverse?: boolean }): AsyncGenerator<MapEntry<T>, undefined> {
    const { reverse = false } = readOptions(action, walking, { reverse: flag });
    for await (const { key, row } of rows.entries({ reverse })) yield entryOf(key, row);
  }

  return observed<PersistentMap<T>>(siteOf(store, "map", ownName), {
    async get(given) {
      const key = checked(given);
      const row = await values.read(key);
      return row && callbacks.load(key, row.text);
    },
    async entry(given) {
      const key = checked(given);
      const row = await values.read(key);
      return row && entryOf(key, row);
    },
    has: async (key) => !!(await values.read(checked(key))),
    set: async (key, value) => values.set(checked(key), value),
    update: async (key, fn) => values.update(checked(key), callable(fn, "fn", action)),
    async fetch(key, init, call) {
      callable(init, "init", action);
      const { signal } = readOptions(action, call, { signal: abortSignal });
      signal?.throwIfAborted();
      return abortable(values.fetch(checked(key), init, signal), signal);
    },
    delete: async (key) => values.delete(checked(key)),
    async clear() {
      let hasDeleted = false;
      try {
        for await (const keys of rows.keys()) {
          await allWrites(keys.map((key) => values.delete(key)));
          hasDeleted = true;
        }
      } catch (error) {
        throw hasDeleted ? withOutcome(error, { outcomeUnknown: true }) : error;
      }
    },
    size: async () => (await journal.retry(() => journal.snapshot())).root.size,
    first: async () => (await entries().next()).value,
    last: async () => (await entries({ reverse: true }).next()).value,
    entries,
    [Symbol.asyncIterator]: () => entries(),
    forget: (key) => values.local.drop(key === undefined ? EVERYTHING : { kind: "key", name: checked(key) }),
  });
}
