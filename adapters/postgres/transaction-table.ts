/** Finds a store's table from inside a user's transaction, so that the store's own client is not needed. */
import { AdapterError, translate } from "../../src/store/adapter-error.ts";
import type { StoreTable } from "../../src/store/store.ts";
import type { Row } from "../sql/statements.ts";
import type { Query } from "./query.ts";
import { explained, sqlStateOf } from "./refusals.ts";
import { findOrCreate } from "./table.ts";
import { isUncommitted } from "./transaction-sql.ts";
import type { Transaction } from "./transactions.ts";

const UNSEEN =
  "oncely cannot see its table. If that was made after this transaction began, run the transaction again. If a table of its name has other columns, name another in the option table";

/** The table is made if it is missing. `key` is for errors. */
export async function tableIn(
  transaction: Transaction,
  place: StoreTable,
  key: string,
): Promise<NonNullable<StoreTable["used"]>> {
  if (place.used) return place.used;
  const { option, prefix } = place;
  let send = transaction.sendChecked;
  const sendExplained = async (query: Query): Promise<Row[]> => {
    const rows = await send(query, { prefix }).catch((error) => {
      const cause = sqlStateOf(error?.cause) ? error.cause : error;
      throw sqlStateOf(cause) === "42501" ? explained(cause, option) : error;
    });
    send = transaction.send;
    return rows;
  };
  const table = await findOrCreate(option, sendExplained, place.setUp).catch((error) => {
    throw error instanceof AdapterError ? translate(error, { name: "Postgres" }, "write", key) : error;
  });
  if (!table) return transaction.fail(UNSEEN);
  if ((await sendExplained(isUncommitted(table.id))).length === 0) place.onUsed(table);
  return table;
}
