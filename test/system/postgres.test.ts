import { expect, test } from "vitest";
import { createLock } from "../../mod.ts";
import { admin, apart, freshName, open, rowsOf } from "../adapters/postgres/fixtures/database.ts";
import { urls } from "../fixtures/backends.ts";
import { via } from "../fixtures/clients.ts";
import { startChild } from "../fixtures/processes.ts";

const script = (name: string): URL => new URL(`../adapters/postgres/fixtures/${name}.ts`, import.meta.url);

test.concurrent("a holder that is paused past its term cannot commit after its successor", async () => {
  const [table, options] = [freshName(), apart()];
  await admin.query(`CREATE TABLE ${table} (who text)`);
  const holder = startChild(script("pausing-holder"), { url: urls.postgres, prefix: options.prefix, table });
  await holder.waitFor((message) => message === "ready");
  holder.signal("SIGSTOP");
  const lock = createLock((await open()).store(options), "account");
  await lock.run(() => admin.query(`INSERT INTO ${table} VALUES ('successor')`));
  holder.send("go on");
  holder.signal("SIGCONT");
  await holder.ended;
  expect(holder.messages).toEqual(["ready", "LockLostError"]);
  expect(await rowsOf(`SELECT who FROM ${table}`)).toEqual([{ who: "successor" }]);
});

test.concurrent.each([
  { scheme: "postgres", runtime: "node", closes: true },
  { scheme: "postgres+client", runtime: "node", closes: true },
  { scheme: "postgres+js", runtime: "deno", closes: true },
  { scheme: "postgres+bun", runtime: "bun", closes: true },
  // An idle Bun.SQL lets its process exit.
  { scheme: "postgres+bun", runtime: "bun", closes: false },
])(
  "a script that listens through $scheme ends by itself (it closes its client: $closes)",
  async (setUp) => {
    const child = startChild(
      script("ending-script"),
      { ...setUp, url: via(setUp.scheme, urls.postgres) },
      setUp.runtime,
    );
    await child.waitFor((message) => message === "done");
    await expect(child.ended).resolves.toBeUndefined();
  },
  40_000,
);
