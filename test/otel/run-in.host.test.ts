import { expect, test } from "vitest";
import { runIn } from "../../adapters/postgres.ts";
import { ConflictError, createOnce } from "../../mod.ts";
import { apart, open } from "../adapters/postgres/fixtures/database.ts";
import { inTransaction } from "../adapters/postgres/fixtures/transaction.ts";
import { CALLS, instrumented } from "./fixtures/sdk.ts";

test("a once in a transaction reports its run, its replay and its failure", async () => {
  const connection = await open();
  const { store, counts, traced, paths } = instrumented(connection.store(apart()));
  const charges = createOnce(store, "charges");
  const pay = (fingerprint: number) =>
    inTransaction(connection, ({ handle }) =>
      traced("request", () => runIn(handle, charges, "k", () => traced("insert", () => 7), { fingerprint })),
    );
  expect([await pay(1), await pay(1)]).toEqual([7, 7]);
  await expect(pay(2)).rejects.toThrow(ConflictError);

  expect(await counts(CALLS)).toEqual({
    "once charges runIn done": 1,
    "once charges runIn replayed": 1,
    "once charges runIn ConflictError": 1,
  });
  expect(paths()).toContain("request > once.runIn charges > once.work charges > insert");
});
