/** A store's operations on a SQL table. */

import { escapeUnits, unescapeUnits } from "../../src/core/escape.ts";
import { Flights } from "../../src/core/flights.ts";
import { logError } from "../../src/core/log.ts";
import { ignore } from "../../src/core/waiting.ts";
import { AdapterError, isClientClosed } from "../../src/store/adapter-error.ts";
import type { Backend } from "../../src/store/backend.ts";
import { Requests } from "../../src/store/request.ts";
import type { Store } from "../../src/store/store.ts";
import type { StoreSettings } from "../shared/adapter.ts";
import { pack, unpack } from "../shared/text.ts";
import {
  PAGE,
  type Purpose,
  type Row,
  type RunStatement,
  type Statement,
  type Values,
} from "./statements.ts";

export type SqlBackend = Backend & Required<Pick<Store, "list" | "sweep">>;

/** Each write adds at most one row, so clearing a page of expired rows this often keeps ahead of them. */
export const WRITES_PER_SWEEP: number = PAGE / 4;
/** A step sweeps only if it sees a row this long expired. So a process that makes one take mostly sends one statement. */
const OVERDUE_MS = 10_000;

/** As printable ASCII, keys sort the same everywhere, and all that start with a prefix sort below it plus DEL. */
export function printable(text: string): string {
  return escapeUnits(text, /[^ -~]|%/g);
}

/** Gives a function to call at each write, which now and then calls `sweepPage`. */
export function sweepingAsItWrites<Result>(sweepPage: () => Result): () => Result | undefined {
  let writes = 0;
  return () => (writes++ % WRITES_PER_SWEEP === 0 ? sweepPage() : undefined);
}

/** The rows under one prefix, by the keys and values that a store is given. */
export class Rows {
  readonly #run: RunStatement;
  readonly #prefix: string;
  readonly #onWrite = sweepingAsItWrites(() => this.query("sweep", {}, "finish"));
  readonly #sweeps = new Flights<"overdue", unknown>();

  constructor(run: RunStatement, prefix: string) {
    this.#run = run;
    this.#prefix = printable(prefix);
  }

  query(statement: Statement, values?: Omit<Values, "prefix">, purpose?: Purpose): ReturnType<RunStatement> {
    return this.#run(statement, { prefix: this.#prefix, ...values }, purpose);
  }

  async get(key: string): Promise<string | undefined> {
    const [row] = await this.#run("get", { prefix: this.#prefix, key: printable(key) });
    return row && unpack(String(row[0]));
  }

  /** Resolves to whether the statement changed the key's row. */
  async change(
    statement: Statement,
    key: string,
    { value, expected, ttl, before }: Pick<Values, "value" | "expected" | "ttl" | "before">,
    purpose?: Purpose,
  ): Promise<boolean> {
    const values = {
      key: printable(key),
      value: value && pack(value),
      expected: expected && pack(expected),
      ttl: ttl === Infinity ? undefined : ttl,
      before,
    };
    const changing = this.query(statement, values, purpose);
    // If the write fails too, its caller hears of the cause.
    this.#onWrite()?.catch((error) => changing.then(() => this.#onSweepFailed(error), ignore));
    return (await changing).length > 0;
  }

  /** Resolves to the key's new value, if the statement has stepped it, and to whatever else that gives. */
  async step(
    statement: Statement,
    key: string,
    values: Omit<Values, "prefix" | "key">,
    purpose?: Purpose,
  ): Promise<Row> {
    const [[value, overdue, ...rest] = []] = await this.query(
      statement,
      { key: printable(key), ...values },
      purpose,
    );
    if (Number(overdue) > OVERDUE_MS && !this.#sweeps.find("overdue")) {
      const sweep = (): Promise<unknown> =>
        this.query("sweep", {}, "finish").catch((error) => this.#onSweepFailed(error));
      this.#sweeps.start("overdue", sweep);
    }
    return [value, ...rest];
  }

  /** By the database's clock. */
  async now(): Promise<number> {
    const [row] = await this.query("now");
    return Number(row?.[0]);
  }

  #onSweepFailed(error: unknown): void {
    if (!isClientClosed(error)) logError(this, "A sweep of expired rows failed", error);
  }
}

/** Each operation is one statement, which suits a database in this process. remote.ts is for one that is not. */
export function sqlBackend(settings: StoreSettings, rows: Rows): SqlBackend {
  /** Listing and sweeping take many requests, and each has a deadline. */
  const requests = new Requests(settings);

  /** The next page of the keys that start with `start`. */
  const keysAfter = async (start: string, seen: string): Promise<string[]> => {
    const page = await rows.query("list", { from: seen || start, to: `${start}\x7f`, seen });
    const keys = page.map(([key]) => String(key));
    const last = keys.at(-1);
    if (last === undefined || last > seen) return keys;
    throw new AdapterError("gave keys out of order. The key column of its table must sort by bytes");
  };

  return {
    ...settings,
    get: (key) => rows.get(key),
    set: async (key, value, ttl) => void (await rows.change("set", key, { value, ttl })),
    delete: (key) => rows.change("delete", key, {}),
    setNX: (key, value, ttl) => rows.change("setNX", key, { value, ttl }),
    // Whoever knows what a key holds has read or written it, as a cache has the lease of its load.
    compareAndSwap: (key, expected, value, ttl) =>
      rows.change("update", key, { expected, value, ttl }, "finish"),
    compareAndDelete: (key, expected) => rows.change("delete", key, { expected }, "finish"),
    expire: (key, ttl, expected) => rows.change("update", key, { expected, ttl }, "finish"),
    async now() {
      const time = await rows.now();
      return { earliest: time, latest: time + 1 };
    },
    async *list(start) {
      for (let seen = ""; ; ) {
        const keys = await requests.send("list", start, () => keysAfter(printable(start), seen));
        yield* keys.map((key) => unescapeUnits(key));
        const last = keys[PAGE - 1];
        if (last === undefined) return;
        seen = last;
      }
    },
    async sweep() {
      // Rows that expire meanwhile could keep it going for ever, so it ends with as many as there are now.
      const [row] = await requests.send("sweep", "", () => rows.query("countExpired"));
      let total = 0;
      while (total < Number(row?.[0])) {
        const { length } = await requests.send("sweep", "", () => rows.query("sweep"));
        total += length;
        if (length < PAGE) break;
      }
      return total;
    },
  };
}
