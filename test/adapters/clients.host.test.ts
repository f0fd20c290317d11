import { describe } from "vitest";
import { backendAt, urls } from "../fixtures/backends.ts";
import { via } from "../fixtures/clients.ts";
import { handsOver } from "../lock/fixtures/hand-over.ts";
import { conforms } from "../testing/fixtures/conforms.ts";

const clients = {
  "node-redis over RESP2": via("redis+resp2", urls.redis),
  "a node-redis pool": via("redis+pool", urls.redis),
  ioredis: via("ioredis", urls.redis),
  "ioredis with a keyPrefix": `${via("ioredis", urls.redis)}?keyPrefix=app[1]:`,
  "@nats-io/kv": `${via("nats+v3", urls.nats)}/${crypto.randomUUID()}`,
  ...("Bun" in globalThis && { "Bun.RedisClient": via("bun", urls.redis) }),
  "a pg client": via("postgres+client", urls.postgres),
  "postgres.js": via("postgres+js", urls.postgres),
};

describe.concurrent.each(
  await Promise.all(Object.entries(clients).map(([name, url]) => backendAt(name, url))),
)("$name", (backend) => {
  conforms(backend);
  handsOver(backend);
});

// These hear no notifications.
const polling = {
  "a pg pool behind PgBouncer": urls.pgbouncer,
  "postgres.js behind PgBouncer": via("postgres+js", urls.pgbouncer),
  "Neon's HTTP driver": urls.neon,
  ...("Bun" in globalThis && { "Bun.SQL behind PgBouncer": via("postgres+bun", urls.pgbouncer) }),
};

describe.concurrent.each(
  await Promise.all(Object.entries(polling).map(([name, url]) => backendAt(name, url))),
)("$name", conforms);

// Only through the local gateway. Upstash has no notifications, so there is no hand-over to check.
if (urls.upstash.startsWith("http:")) {
  const backend = await backendAt("@upstash/redis 1.34.7", via("http+1.34", urls.upstash));
  describe.concurrent(backend.name, () => conforms(backend));
}
