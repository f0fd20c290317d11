/**
 * A durable store with no server, on a `bun:sqlite` or `node:sqlite` database.
 *
 * @module
 */
import { guard } from "../src/store/guard.ts";
import { Refusal, request } from "../src/store/request.ts";
import type { Store } from "../src/store/store.ts";
import { escapeUnits, unescapeUnits } from "../src/support/escape.ts";
import { ignore } from "../src/support/waiting.ts";
import { type ClientSource, connect, readSettings, type StoreOptions } from "./shared/adapter.ts";
import { pack, unpack } from "./shared/text.ts";
import { type Parameter, type Query, SWEEP_PAGE } from "./sql/queries.ts";
import { type SqliteDatabase, sqliteDriver } from "./sqlite/driver.ts";

export type { ClientSource, SqliteDatabase, StoreOptions };

/** Each write adds at most one row, so clearing a page of expired rows this often keeps ahead of them. */
const WRITES_PER_SWEEP = SWEEP_PAGE / 4;

/** As printable ASCII, keys sort the same everywhere, and all that start with a prefix sort below it plus DEL. */
const printable = (text: string): string => escapeUnits(text, /[^ -~]|%/g);

/**
 * A store in the table `oncely` of an SQLite database, shared by the processes of one machine. It changes
 * no pragma; `journal_mode = WAL` makes it faster. While the database is busy, or this connection is inside
 * a transaction of yours, a call waits without blocking the event loop.
 *
 * @example
 * ```ts
 * import { DatabaseSync } from "node:sqlite";
 * import { createCache } from "oncely";
 * import { sqliteStore } from "oncely/sqlite";
 *
 * const cache = createCache<number>(sqliteStore(new DatabaseSync(":memory:")), "answers");
 * console.log(await cache.fetch("everything", () => 42));
 * ```
 */
export function sqliteStore(database: ClientSource<SqliteDatabase>, options?: StoreOptions): Store {
  const settings = readSettings({ name: "SQLite", maxValueBytes: 500_000_000 }, options);
  const use = connect(settings, database, "a database from bun:sqlite or node:sqlite", (given) =>
    sqliteDriver(given, settings.requestTimeout),
  );
  const prefix = printable(settings.prefix);
  let writes = 0;

  const query = (name: Query, ...parameters: Parameter[]): Promise<unknown[]> =>
    use((run) => run(name, parameters));
  const row = (key: string): Parameter[] => [prefix, printable(key)];
  const change = async (name: Query, ...parameters: Parameter[]): Promise<boolean> => {
    if (writes++ % WRITES_PER_SWEEP === 0) query("sweep", prefix).catch(ignore);
    return (await query(name, ...parameters)).length > 0;
  };
  const step = <T>(verb: "list" | "sweep", send: () => Promise<T>): Promise<T> =>
    request(settings, verb, settings.prefix, send);

  /** The next page of the keys that start with `from`. */
  const keysAfter = async (from: string, after: string): Promise<string[]> => {
    const keys = (await query("list", prefix, after || from, `${from}\x7f`, after)).map(String);
    const last = keys.at(-1);
    if (last === undefined || last > after) return keys;
    throw new Refusal("gave keys out of order. The key column of the table oncely must have no collation");
  };

  return guard({
    ...settings,
    async get(key) {
      const [value] = await query("get", ...row(key));
      return value === undefined ? undefined : unpack(String(value));
    },
    set: async (key, value, ttl) => void (await change("set", ...row(key), pack(value), ttl ?? null)),
    delete: (key) => change("delete", ...row(key), null),
    setNX: (key, value, ttl) => change("setNX", ...row(key), pack(value), ttl ?? null),
    compareAndSwap: (key, expected, value, ttl) =>
      change("update", pack(value), ttl ?? null, ...row(key), pack(expected)),
    compareAndDelete: (key, expected) => change("delete", ...row(key), pack(expected)),
    expire: (key, ttl, expected) =>
      change(
        "update",
        null,
        ttl === Infinity ? null : ttl,
        ...row(key),
        expected === undefined ? null : pack(expected),
      ),
    async now() {
      const time = Number((await query("now"))[0]);
      return { earliest: time, latest: time + 1 };
    },
    async *list(start) {
      const from = printable(start);
      for (let after = ""; ; ) {
        const keys = await step("list", () => keysAfter(from, after));
        const last = keys.at(-1);
        if (last === undefined) return;
        yield* keys.map((key) => unescapeUnits(key));
        after = last;
      }
    },
    async sweep() {
      // Rows that expire meanwhile could keep it going for ever, so it ends with as many as there are now.
      const expired = Number((await step("sweep", () => query("countExpired", prefix)))[0]);
      let total = 0;
      while (total < expired) {
        const { length } = await step("sweep", () => query("sweep", prefix));
        total += length;
        if (length < SWEEP_PAGE) break;
      }
      return total;
    },
  });
}
