// Cloudflare bills the rows that are read and written, and its SQLite counts them.
import { env } from "cloudflare:workers";
import { describe, expect, test } from "vitest";
import { d1Store, durableObjectStore } from "../../../adapters/cloudflare.ts";
import { parametersOf, withNumberedMarks } from "../../../adapters/sql/binding.ts";
import { SQLITE_SCHEMA, SQLITE_STATEMENTS } from "../../../adapters/sql/sqlite-dialect.ts";
import { createLock, createSequence, createThrottle, memoryStore } from "../../../mod.ts";
import { expectLossToBeNamed, expectOtherFeaturesToWork } from "../fixtures/durable-calls.ts";
import { BUDGETS, EXPIRY, LARGE, STATISTICS } from "../fixtures/plans.ts";
import { failureOf, refusal } from "../fixtures/refusals.ts";
import { apart, inObject, through } from "./fixtures/object.ts";

const d1 = env.PLANS_DB;
const run = (sql: string) => d1.prepare(sql).run();

describe("on D1", () => {
  const fill = (rows: number, prefix: string, expiry = EXPIRY) =>
    run(`WITH RECURSIVE numbers(n) AS (SELECT 1 UNION ALL SELECT n + 1 FROM numbers WHERE n < ${rows})
      INSERT OR IGNORE INTO oncely SELECT '${prefix}', 'key ' || n, 'old',
        ${expiry} FROM numbers WHERE n <= ${rows}`);

  test.each(STATISTICS)(
    "after statistics on %i rows under %s, each statement reads few",
    async (rows, prefix, expiry) => {
      for (const sql of ["DROP TABLE IF EXISTS oncely", ...SQLITE_SCHEMA]) await run(sql);
      await fill(rows, prefix, expiry);
      await run("ANALYZE oncely");
      await fill(LARGE, "oncely:");
      const over = [];
      for (const [statement, sql] of Object.entries(SQLITE_STATEMENTS)) {
        const [values, budget] = BUDGETS[statement];
        const marked = withNumberedMarks(sql, (number) => `?${number}`);
        const { meta } = await d1
          .prepare(marked.text)
          .bind(...parametersOf(marked, values))
          .all();
        if (!(meta.rows_read <= budget)) over.push({ statement, read: meta.rows_read });
      }
      expect(over).toEqual([]);
    },
  );

  test("a dropped index is made again, and a dropped table fails what must last", async () => {
    const store = d1Store(d1, apart());
    await createSequence(store, "ids").next();
    await run("DROP INDEX oncely_expires");
    await store.sweep();
    expect(await createSequence(store, "ids").next()).toBe(2);
    await run("DROP TABLE oncely");
    await expectLossToBeNamed(store);
    await expectOtherFeaturesToWork(store, memoryStore());
  });
});

describe.concurrent("a Durable Object", () => {
  async function counted() {
    const options = apart();
    const store = durableObjectStore(env.ONCELY, options);
    await store.get("key");
    const total = async () => (await inObject(options.prefix, "written")).json();
    const rowsFor = async (work: () => Promise<unknown>) => {
      const before = await total();
      await work();
      return (await total()) - before;
    };
    return { store, rowsFor };
  }

  test("writes the rows that the manual gives for a lock and a take", async () => {
    const { store, rowsFor } = await counted();
    const lock = () => createLock(store, "key").run(() => {});
    const take = () => createThrottle(store, "api", { count: 10, period: "1m", burst: 10 }).take("key");
    expect([await rowsFor(lock), await rowsFor(lock), await rowsFor(take), await rowsFor(take)]).toEqual([
      5, 4, 3, 1,
    ]);
  });

  test("writes at most 15 rows for a wait of 10 s", async () => {
    const { store, rowsFor } = await counted();
    await createLock(store, "key").acquire({ ttl: "30s" });
    const wait = () =>
      expect(createLock(store, "key").acquire({ timeout: "10s" })).rejects.toThrow("10000 ms");
    expect(await rowsFor(wait)).toSatisfy((rows) => rows > 0 && rows <= 15);
  });

  test.each([0, 400])("steps a resend once, across a restart, after %i other writers", async (others) => {
    const options = apart();
    let isArmed = false;
    const resending = through(async (body, send) => {
      if (isArmed) return send(body);
      isArmed = true;
      // They fill the record with their receipts, so that the next has a row of its own.
      for (let other = 0; other < others; other++)
        await (await send(body.replace('"writer":"', `"writer":"${other}`))).text();
      await (await send(body)).text();
      await inObject(options.prefix, "restart").catch(() => {});
      return send(body);
    });
    const sequence = createSequence(durableObjectStore(resending, options), "ids");
    expect([await sequence.next(), await sequence.next()]).toEqual([others + 1, others + 2]);
    const apartRows = await inObject(options.prefix, "sql", [
      ["SELECT 1 FROM oncely WHERE prefix = '%receipts'"],
    ]);
    expect((await apartRows.json()).length > 0).toBe(others > 0);
  });

  describe("that is over its quota is asked once, and names it", () => {
    const words = (what: string) => `Exceeded allowed ${what} in Durable Objects free tier.`;

    test.each([
      ["rows read", "^SELECT", false],
      ["rows read", "^SELECT", true],
      ["rows written", "^(CREATE|INSERT|UPDATE)", false],
      ["rows written", "^(CREATE|INSERT|UPDATE)", true],
    ])("of %s (%s), having been used: %s", async (what, statements, isUsed) => {
      const options = apart();
      let requests = 0;
      const store = durableObjectStore(
        through((body, send) => ++requests && send(body)),
        options,
      );
      if (isUsed) await store.get("key");
      await inObject(options.prefix, "fail", { statements, message: words(what) });
      requests = 0;
      expect(await failureOf(createSequence(store, "ids").next())).toEqual(
        refusal("lasts", new RegExp(`daily quota \\(${what}`)),
      );
      expect(requests).toBe(1);
    });

    test.each(["volume of requests", "duration"])("of %s", async (what) => {
      let requests = 0;
      const refusing = through(async () => ++requests && Promise.reject(new Error(words(what))));
      expect(await failureOf(createSequence(durableObjectStore(refusing), "ids").next())).toEqual(
        refusal("lasts", new RegExp(`daily quota \\(${what}`)),
      );
      expect(requests).toBe(1);
    });
  });
});
