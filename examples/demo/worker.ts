// One of the demo's processes. It opens the store, then does each task that its parent sends.
import type { Store } from "oncely";
import { perform, type Task } from "./jobs.ts";

async function open(url: URL, prefix: string): Promise<Store> {
  if (url.protocol === "memcached:") {
    const [{ default: memjs }, { memcachedStore }] = await Promise.all([
      import("memjs"),
      import("oncely/memcached"),
    ]);
    return memcachedStore(memjs.Client.create(url.host, { timeout: 5 }), { prefix });
  }
  if (url.protocol === "nats:") {
    const [{ connect }, { natsStore }] = await Promise.all([import("nats"), import("oncely/nats")]);
    const connection = await connect({
      servers: url.host,
      user: url.username || undefined,
      pass: url.password || undefined,
    });
    return natsStore(await connection.jetstream().views.kv("oncely-demo"), { prefix });
  }
  if (url.protocol.startsWith("postgres")) {
    const [{ default: pg }, { postgresStore }] = await Promise.all([import("pg"), import("oncely/postgres")]);
    return postgresStore(new pg.Pool({ connectionString: url.href, max: 5 }), {
      prefix,
      table: "oncely_demo",
    });
  }
  const [{ createClient }, { redisStore }] = await Promise.all([import("redis"), import("oncely/redis")]);
  return redisStore(await createClient({ url: url.href, socket: { reconnectStrategy: false } }).connect(), {
    prefix,
  });
}

const answer = (work: Promise<unknown>): Promise<unknown> =>
  work.then(
    () => process.send?.({}),
    (error) => process.send?.({ error: error.message || error.code }),
  );

const [url = "", prefix = ""] = process.argv.slice(2);
const store = open(new URL(url), prefix);
process.on("message", (task: Task) => answer(store.then((opened) => perform(opened, task))));
process.on("disconnect", () => process.exit());
answer(store.then((opened) => opened.get("is anyone there")));
