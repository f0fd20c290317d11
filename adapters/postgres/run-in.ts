/**
 * A once whose record is written in the user's transaction, beside the effect.
 *
 * 1. Read the row. If the key is done, replay it.
 * 2. Write the record as running, over exactly what was read. That locks the row until the transaction ends, and waits
 *    for any other transaction that has done the same. If that one commits, nothing is written: go back to 1.
 * 3. Run the work, and write the record as done.
 *
 * Others never see step 2, so a crash leaves nothing behind, and there is no lease to renew.
 */

import { sleep } from "../../src/core/alarm.ts";
import { callable, type Key, refuse } from "../../src/core/checks.ts";
import { StoreError } from "../../src/core/errors.ts";
import { type Claim, OnceInTransaction } from "../../src/once/in-transaction.ts";
import type { Once, OnceContext, OnceRunOptions } from "../../src/once/types.ts";
import { observing } from "../../src/store/monitor.ts";
import type { StoreTable, Traits } from "../../src/store/store.ts";
import { Savepoint } from "./savepoint.ts";
import { type SeenRow, TransactionRow } from "./transaction-row.ts";
import { tableIn } from "./transaction-table.ts";
import { hasState, type PostgresTransaction, type Transaction, transactionOf } from "./transactions.ts";

const ACTION = "run a once in a transaction";

const RUN_AGAIN =
  "Another call has this idempotency key, and at this isolation level the transaction cannot see its result. Run the transaction again, and it gets that result";
const MAY_BLOCK =
  "Another call has just taken this idempotency key, and cannot end while this transaction lasts. Run the transaction again, and it gets that result";

/** What the steps of one call share. */
interface Call {
  once: OnceInTransaction;
  transaction: Transaction;
  row: TransactionRow;
  savepoint: Savepoint;
}

/**
 * The keys that calls in this process are claiming or running, each after its transaction's mark. A row's lock does not
 * keep out its own transaction.
 */
const underWay = /* @__PURE__ */ new Set<string>();

/** Writes the claim, and resolves to what it has stored. Nothing if another call has written the row first. */
async function writeClaim(call: Call, seen: SeenRow, claim: Claim): Promise<string | undefined> {
  const { once, transaction, row, savepoint } = call;
  try {
    return await row.write(seen.stored, claim.text, claim.ttl, once.timeLeft);
  } catch (error) {
    if (hasState(error, "55P03")) throw once.timedOut(error);
    if (!hasState(error, "40001")) throw error;
    await savepoint.recover();
    return transaction.fail(RUN_AGAIN);
  }
}

/** Resolves to nothing if another call has written the row first. */
async function claimAndRun<Result>(
  call: Call,
  seen: SeenRow,
  claim: Claim,
  work: (context: OnceContext) => Result | PromiseLike<Result>,
): Promise<{ value: Result } | undefined> {
  const { once, row } = call;
  const stored = await writeClaim(call, seen, claim);
  if (!stored) return undefined;
  const value = await once.run(claim, work, async ({ text, ttl }) => {
    if (!(await row.write(stored, text, ttl, Infinity))) throw row.ended();
  });
  await row.sweepNowAndThen();
  return { value };
}

async function runOrReplay<Result>(
  call: Call,
  first: SeenRow,
  work: (context: OnceContext) => Result | PromiseLike<Result>,
): Promise<Result> {
  const { once, transaction, row, savepoint } = call;
  const own = `${first.mark} ${once.storeKey}`;
  /** An update that has waited for another keeps the row locked, though it has changed nothing. */
  let mayHaveLock = false;
  for (let seen = first; ; seen = await row.read()) {
    const isOwn = underWay.has(own);
    const next = isOwn ? "wait" : once.decide<Result>(seen.text, seen.time);
    if (next === "wait") {
      const why = !seen.seesCommits ? RUN_AGAIN : mayHaveLock && MAY_BLOCK;
      if (why && !isOwn) await savepoint.around(() => transaction.fail(why));
      if (once.timeLeft <= 0) throw once.timedOut();
      await sleep(once.pause);
      continue;
    }
    if ("value" in next) return next.value;
    underWay.add(own);
    const ran = await savepoint
      .around(() => claimAndRun(call, seen, next, work))
      .finally(() => underWay.delete(own));
    if (ran) return ran.value;
    mayHaveLock ||= seen.stored !== undefined;
  }
}

async function runInTable<Result>(
  transaction: Transaction,
  once: OnceInTransaction,
  place: StoreTable,
  loss: Traits["loss"],
  work: (context: OnceContext) => Result | PromiseLike<Result>,
): Promise<Result> {
  const lost = !once.allowsLoss && loss?.();
  if (lost) throw new StoreError(`Cannot ${ACTION}: Postgres ${lost}`, { isPermanent: true });

  const row = new TransactionRow(
    transaction,
    await tableIn(transaction, place, once.storeKey),
    place.prefix,
    once.storeKey,
  );
  const seen = await row.read();
  const savepoint = new Savepoint(transaction, seen.mark);
  return runOrReplay({ once, transaction, row, savepoint }, seen, work);
}

/**
 * Runs idempotent work inside your Postgres transaction. Its record and its writes commit together or not at all, so
 * they happen exactly once, even if the process dies. A duplicate waits for the first transaction, and then replays its
 * result, or runs if that rolled back. `once.run`, `status` and `forget` see the same keys.
 *
 * It uses only the transaction that it is given. If `work` throws, or a wait for another transaction times out, that can
 * no longer commit: to go on, call this in a nested transaction. Above READ COMMITTED, a duplicate that overlaps the
 * first call fails with Postgres's error 40001, and replays when you run it again.
 *
 * @param transaction Your open transaction. `work` has to write through the same one.
 * @param once From `createOnce`, on a `postgresStore` in the same database.
 * @param options As for `once.run`: what the key stands for (`fingerprint`), and how long to wait (`timeout`).
 * @throws {ConflictError} If the key was used with another `fingerprint`.
 * @throws {TimeoutError} If another call still has the key after `timeout` (default: 30 s).
 * @throws {TypeError} If `transaction` is not open, or the result cannot be stored.
 *
 * @example
 * ```ts
 * import { createOnce } from "oncely";
 * import { postgresStore, runIn } from "oncely/postgres";
 * import postgres from "postgres";
 *
 * const sql = postgres(process.env.DATABASE_URL!);
 * const charges = createOnce<string>(postgresStore(sql), "charges");
 * const order = { id: 7, cents: 1200 };
 *
 * const receipt = await sql.begin((transaction) => {
 *   const insertPayment = async () => (await transaction`SELECT 'your new row' AS id`)[0]?.id;
 *   return runIn(transaction, charges, order.id, insertPayment, { fingerprint: order });
 * });
 * console.log(receipt); // your new row
 * await sql.end();
 * ```
 */
export async function runIn<T, Result extends T = T>(
  transaction: PostgresTransaction,
  once: Once<T>,
  key: Key,
  work: (context: OnceContext) => Result | PromiseLike<Result>,
  options?: Omit<OnceRunOptions, "signal">,
): Promise<unknown extends T ? Result : T> {
  const own = transactionOf(transaction, ACTION);
  callable(work, "work", ACTION);
  const call = await OnceInTransaction.of(once, key, options);
  const { table: place, loss } = (await call?.traits()) ?? {};
  if (!call || !place) {
    const remedy = "A record in any other store cannot commit with the transaction: use once.run";
    refuse(once, "once", ACTION, "what createOnce made of a postgresStore", TypeError, remedy);
  }
  const run = (observedWork: typeof work): Promise<Result> =>
    runInTable(own, call, place, loss, observedWork);
  return observing(call.site, "runIn", run)(work);
}
