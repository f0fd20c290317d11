import { expect, inject, test } from "vitest";
import { via } from "../fixtures/clients.ts";
import { sleep } from "../fixtures/events.ts";
import { startChild } from "../fixtures/processes.ts";
import { expectNoLostUpdate } from "../lock/fixtures/deposits.ts";

const urls = inject("urls");
const sqlite = `${urls.sqlite}/${crypto.randomUUID()}.db`;

test.each([
  [
    "Redis, through three clients and runtimes",
    [
      { url: urls.redis },
      { url: via("ioredis", urls.redis) },
      { url: via("bun", urls.redis) },
      { url: urls.redis, runtime: "deno" },
    ],
  ],
  ["Upstash", Array(3).fill({ url: urls.upstash })],
  ["Memcached", Array(4).fill({ url: urls.memcached })],
  ["NATS", Array(4).fill({ url: urls.nats })],
  [
    "Postgres, through every client, directly and behind PgBouncer",
    [
      { url: urls.postgres },
      { url: urls.pgbouncer },
      { url: via("postgres+js", urls.postgres), runtime: "deno" },
      { url: via("postgres+bun", urls.pgbouncer), runtime: "bun" },
      { url: urls.neon },
    ],
  ],
  ["SQLite, from three runtimes", ["node24", "bun", "deno"].map((runtime) => ({ url: sqlite, runtime }))],
])("several processes lose no update on %s, and end by themselves", (_, processes) =>
  expectNoLostUpdate(processes),
);

test("a process that is frozen past its lease knows at once when it thaws", async () => {
  const child = startChild(new URL("../lock/fixtures/sleeper.ts", import.meta.url), {});
  await child.waitFor((message) => message === "held");
  await sleep(50);
  child.signal("SIGSTOP");
  await sleep(2200);
  child.signal("SIGCONT");
  await child.ended;
  expect(child.messages).toEqual(["held", { code: "ONCELY_LOCK_LOST", aborted: true }]);
});
