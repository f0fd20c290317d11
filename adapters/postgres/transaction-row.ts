/** One key's row, as a user's transaction reads and writes it. */
import { show } from "../../src/core/checks.ts";
import { StoreError } from "../../src/core/errors.ts";
import type { StoreTable } from "../../src/store/store.ts";
import { pack, unpack } from "../shared/text.ts";
import { printable, WRITES_PER_SWEEP } from "../sql/backend.ts";
import { NO_TABLE } from "./refusals.ts";
import { CANNOT_COMMIT, readRow, sweepOnces, writeRow } from "./transaction-sql.ts";
import { hasState, type Transaction } from "./transactions.ts";

/** The most that `lock_timeout` takes. */
const MAX_WAIT_MS = 2 ** 31 - 1;

export interface SeenRow {
  /** Tells the transaction from any other. */
  mark: string;
  /** Whether each statement sees what others have committed since the transaction began. */
  seesCommits: boolean;
  time: number;
  /** As it is stored, even if it has expired. */
  stored: string | undefined;
  text: string | undefined;
}

export class TransactionRow {
  readonly #transaction: Transaction;
  readonly #table: NonNullable<StoreTable["used"]>;
  readonly #key: string;
  readonly #values: { prefix: string; key: string };
  #mark: string | undefined;

  constructor(transaction: Transaction, table: NonNullable<StoreTable["used"]>, prefix: string, key: string) {
    this.#transaction = transaction;
    this.#table = table;
    this.#key = key;
    this.#values = { prefix: printable(prefix), key: printable(key) };
  }

  /** It rejects unless the transaction is open, and is the one of the first read. */
  async read(): Promise<SeenRow> {
    const { send, sendChecked } = this.#transaction;
    const rows = await (this.#mark ? send : sendChecked)(readRow(this.#table.name), this.#values).catch(
      (cause) => Promise.reject(hasState(cause, NO_TABLE) ? this.#otherTable(cause) : cause),
    );
    const [mark, isolation, hasFailed, table, time, value, isLive] = rows[0] ?? [];
    if (table !== this.#table.id) throw this.#otherTable();
    this.#mark ??= String(mark);
    if (mark !== this.#mark) throw this.ended();
    if (hasFailed === "true") throw new StoreError(CANNOT_COMMIT, { isPermanent: true });
    const stored = typeof value === "string" ? value : undefined;
    return {
      mark: this.#mark,
      seesCommits: String(isolation).startsWith("read "),
      time: Number(time),
      stored,
      text: stored !== undefined && isLive === "true" ? unpack(stored) : undefined,
    };
  }

  /**
   * Resolves to what it has stored, or to nothing if the row is no longer as `expected`. It waits up to `patience` for
   * another transaction that has written the row.
   */
  async write(
    expected: string | undefined,
    text: string,
    ttl: number,
    patience: number,
  ): Promise<string | undefined> {
    const value = pack(text);
    const [row] = await this.#transaction.send(
      writeRow(this.#table.name, { isNew: expected === undefined }),
      {
        ...this.#values,
        value,
        expected,
        ttl: ttl < Infinity ? ttl : undefined,
        holder: this.#mark,
        hold: patience < MAX_WAIT_MS ? Math.max(1, Math.ceil(patience)) : undefined,
      },
    );
    return row?.[0] === "1" ? value : undefined;
  }

  /**
   * The store sweeps as it writes, and a program may write only through here. It goes by chance, as a count would have
   * each new process sweep, and two sweeps that overlap fail one of their transactions above READ COMMITTED.
   */
  async sweepNowAndThen(): Promise<void> {
    if (Math.random() * WRITES_PER_SWEEP < 1)
      await this.#transaction.send(sweepOnces(this.#table.name), this.#values);
  }

  ended(): StoreError {
    const why =
      "its transaction has ended or has been rolled back. Await runIn, and leave the commit to its caller";
    return new StoreError(`Cannot write ${show(this.#key)}: ${why}`, { isPermanent: true });
  }

  #otherTable(cause?: unknown): StoreError {
    const why = `this transaction's database does not have the table ${this.#table.name} that the store has used. Begin the transaction in the store's database. If the table was dropped, restore it or accept the loss, and then restart this process`;
    return new StoreError(`Cannot read ${show(this.#key)}: ${why}`, { cause, isPermanent: true });
  }
}
