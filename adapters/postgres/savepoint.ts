/**
 * Keeps a transaction from committing once a part of `runIn` has failed in it, and makes its `COMMIT` say so.
 *
 * To roll back to a savepoint and go on would also undo, unseen, whatever else the caller has sent meanwhile. To leave
 * the transaction failed would not do either, as Postgres then answers `COMMIT` with a rollback and no error.
 */
import { ignore } from "../../src/core/waiting.ts";
import { forbidCommit, RELEASE, ROLL_BACK, SAVEPOINT } from "./transaction-sql.ts";
import { hasState, type Transaction } from "./transactions.ts";

const HAS_FAILED = "25P02";
const NO_VALUES = { prefix: "" };

export class Savepoint {
  readonly #transaction: Transaction;
  readonly #mark: string;

  /** `mark` is the server's for the transaction, whose connection may be in another by the time that work fails. */
  constructor(transaction: Transaction, mark: string) {
    this.#transaction = transaction;
    this.#mark = mark;
  }

  /** If `part` rejects, the transaction cannot commit, unless it is rolled back to an earlier savepoint. */
  async around<Result>(part: () => Promise<Result>): Promise<Result> {
    await this.#transaction.send(SAVEPOINT, NO_VALUES);
    let result: Result;
    try {
      result = await part();
    } catch (error) {
      // This fails if the transaction has ended, or if the role may not use PL/pgSQL.
      await this.#forbidCommit().catch(ignore);
      throw error;
    }
    await this.#transaction.send(RELEASE, NO_VALUES);
    return result;
  }

  /** Lets a transaction that has failed take statements again. Only for a part that goes on to reject. */
  async recover(): Promise<void> {
    await this.#transaction.send(ROLL_BACK, NO_VALUES);
  }

  async #forbidCommit(): Promise<void> {
    const forbid = (): Promise<unknown> => this.#transaction.send(forbidCommit(this.#mark), NO_VALUES);
    await forbid().catch((error) => (hasState(error, HAS_FAILED) ? this.recover().then(forbid) : undefined));
  }
}
