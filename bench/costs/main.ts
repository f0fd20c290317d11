import { countCosts } from "../../test/fixtures/costs/count.ts";
import { printTables, STORES } from "../../test/fixtures/costs/table.ts";
import { only } from "../only.ts";
import type { Report } from "../report.ts";

const method = `
- **Trips** are the round trips that the caller waits for, one after another. Requests that are in flight together count once.
- **Commands** include those that nobody waits for, such as a notification. On Redis and Upstash they include those inside
  scripts, as Upstash's bill does. They are statements on Postgres and D1, and requests on the others.
- **Bytes** go both ways, for a value of 100. Over HTTP they are those of the bodies.

A new process has a client that has connected and a new store, on a server that has its scripts or its table and a cache
in use. A warm one makes the call for the third time, at least 100 ms after the last. A lock is taken and released, a miss and a
once are on a new key, and the other calls of the cache on a key that another process has just set. The clients are ioredis,
@upstash/redis through the tests' gateway, a \`pg\` pool, nats, and memjs. D1 and the Durable
Object are in a local workerd, and their stores call them from Node. The library's clock, and that of Redis's scripts, stands
still during a round trip, so the counts are those of a store that is near.`;

export async function measure(): Promise<Report> {
  const stores = STORES.filter((store) => only.test(store));
  if (stores.length === 0) throw new Error(`ONCELY_BENCH_ONLY matches none of ${STORES.join(", ")}`);
  const costs = await Promise.all(stores.map(countCosts));
  return { method, tables: printTables(costs.flat()), ratios: [] };
}
