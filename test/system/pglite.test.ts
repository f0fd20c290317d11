import { describe, expect, test } from "vitest";
import { assertHeldIn, postgresStore } from "../../adapters/postgres.ts";
import { createLock, LockLostError } from "../../mod.ts";
import { failureOf, refusal, resources } from "../adapters/fixtures/refusals.ts";
import type { Backend } from "../fixtures/backends.ts";
import { connect } from "../fixtures/clients.ts";
import { handsOver } from "../lock/fixtures/hand-over.ts";
import { conforms } from "../testing/fixtures/conforms.ts";

const { client, store: storeOn } = resources()(await connect("pglite:"));
const fleet: Backend["fleet"] = (size) => {
  const options = { prefix: crypto.randomUUID(), requestTimeout: "20s" };
  return Array.from({ length: size }, () => storeOn(options));
};

describe.concurrent("PGlite", () => {
  conforms({ fleet });
  handsOver({ fleet });
});

describe("with a transaction on PGlite", () => {
  test("the store waits for it to end, and names it if it does not", async () => {
    const [store] = fleet(1);
    await client.exec("BEGIN");
    expect(await failureOf(store.set("key", "value"))).toEqual(refusal("passes", /inside a transaction/));
    const taking = createLock(store, "key").acquire();
    setTimeout(() => client.exec("ROLLBACK"), 50);
    await taking;
    expect(await createLock(store, "key").isLocked()).toBe(true);
  });

  test("it checks a lease, and is itself no client", async () => {
    const lock = createLock(fleet(1)[0], "key");
    const lease = await lock.acquire();
    await client.transaction(async (transaction) => {
      expect(() => postgresStore(transaction)).toThrow("This is a transaction");
      await assertHeldIn(transaction, lease);
    });
    await expect(assertHeldIn(client, lease)).rejects.toThrow("must be an open Postgres transaction");
    await lock.forceRelease();
    await expect(client.transaction((transaction) => assertHeldIn(transaction, lease))).rejects.toThrow(
      LockLostError,
    );
  });
});
