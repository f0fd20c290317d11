import { expect, test } from "vitest";
import { runIn } from "../../../adapters/postgres.ts";
import { createLock, createOnce } from "../../../mod.ts";
import { freshName, open, rowsOf } from "./fixtures/database.ts";

test("with setUp: false, no call makes the table, and each uses it once it is there", async () => {
  const table = freshName();
  const { client, store: storeOn } = await open("postgres");
  const store = storeOn({ table, setUp: false });
  async function inTransaction(): Promise<unknown> {
    const connection = await client.connect();
    await connection.query("BEGIN");
    return runIn(connection, createOnce(store, "charges"), "7", () => {}).finally(async () => {
      await connection.query("COMMIT");
      connection.release();
    });
  }
  const calls = [inTransaction, () => store.get("key"), () => createLock(store, "key").run(() => {})];

  for (const call of calls) await expect(call()).rejects.toThrow(`has no table ${table}`);
  expect(await rowsOf("SELECT 1 FROM pg_tables WHERE tablename = $1", [table])).toEqual([]);
  await (await open("postgres")).store({ table }).set("key", "value");
  for (const call of calls) await call();
});
