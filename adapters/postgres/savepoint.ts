/**
 * Undoes one call of `runIn` alone, so that its caller may catch the error and still commit.
 *
 * A savepoint covers whatever is sent after it. So once two calls overlap in one transaction, neither can be undone
 * without the other, and a failure fails the whole transaction instead.
 */
import { ignore } from "../../src/core/waiting.ts";
import { RELEASE, ROLL_BACK, SAVEPOINT } from "./transaction-sql.ts";
import type { Transaction } from "./transactions.ts";

/** The calls that are under way in one transaction. */
interface Calls {
  count: number;
  haveOverlapped: boolean;
  /** The keys that they have claimed, or are claiming. */
  keys: Set<string>;
}

/** By a mark from the server, as a transaction may be given as a new function each time. */
const byTransaction = /* @__PURE__ */ new Map<string, Calls>();

const NO_VALUES = { prefix: "" };

export class Savepoint {
  readonly #transaction: Transaction;
  readonly #mark: string;
  readonly #calls: Calls;
  #isSet = false;

  /** The call counts as under way until `leave`. */
  constructor(transaction: Transaction, mark: string) {
    this.#transaction = transaction;
    this.#mark = mark;
    this.#calls = byTransaction.get(mark) ?? { count: 0, haveOverlapped: false, keys: new Set() };
    byTransaction.set(mark, this.#calls);
    if (++this.#calls.count > 1) this.#calls.haveOverlapped = true;
  }

  get keys(): Set<string> {
    return this.#calls.keys;
  }

  async set(): Promise<void> {
    if (this.#calls.haveOverlapped) return;
    await this.#transaction.send(SAVEPOINT, NO_VALUES);
    this.#isSet = true;
  }

  async release(): Promise<void> {
    if (this.#isSet && !this.#calls.haveOverlapped) await this.#transaction.send(RELEASE, NO_VALUES);
    this.#isSet = false;
  }

  /** Resolves to whether all that was sent since `set` has been undone. It never rejects. */
  async rollBack(): Promise<boolean> {
    if (!this.#isSet || this.#calls.haveOverlapped) return false;
    try {
      await this.#transaction.send(ROLL_BACK, NO_VALUES);
      await this.release();
      return true;
    } catch {
      // The transaction has failed or ended.
      return false;
    }
  }

  /** Makes sure that nothing which was sent since `set` can commit. It never rejects. */
  async undo(): Promise<void> {
    if (await this.rollBack()) return;
    const why = "The work of a runIn has failed, and could not be undone alone";
    await this.#transaction.fail("transaction_rollback", why).catch(ignore);
  }

  leave(): void {
    if (--this.#calls.count === 0) byTransaction.delete(this.#mark);
  }
}
