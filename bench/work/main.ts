import { createBatchQueue } from "../../mod.ts";
import { type Connection, connect, via } from "../../test/fixtures/clients.ts";
import { startChild } from "../../test/fixtures/processes.ts";
import { startMemcached, startNats, startRedis } from "../../test/fixtures/servers.ts";
import type { Race } from "../race.ts";
import { interleave, median, type Report, type Table, times, whole } from "../report.ts";

const ROUNDS = 15;
const ROUND_MS = 120;
const PROCESSES = 8;
const CONTENTION_MS = 3000;

async function againstIncrby(url: string): Promise<Race[]> {
  const child = startChild(new URL("./incrby.ts", import.meta.url), {
    url,
    rounds: ROUNDS,
    roundMs: ROUND_MS,
  });
  await child.ended;
  return child.messages;
}

async function queueGrowth({ store }: Connection): Promise<Table> {
  let issued = 0;
  const fresh = (count: number): string[] => Array.from({ length: count }, () => `item:${issued++}`);
  /** Microseconds per add. Handling as many items as were added brings the queue back to its size. */
  async function filledTo(size: number): Promise<() => Promise<number>> {
    const queue = createBatchQueue(store(), `queue:${size}`, { batchSize: 200 });
    await queue.add(fresh(size));
    return async () => {
      const costs: number[] = [];
      for (const item of fresh(200)) {
        const started = performance.now();
        await queue.add([item]);
        costs.push((performance.now() - started) * 1000);
      }
      await queue.run([], () => {}, { drain: false });
      return median(costs);
    };
  }
  const contenders = { small: await filledTo(1000), large: await filledTo(100_000) };
  const { small = [], large = [] } = await interleave(contenders, 15);
  return {
    title: "Adding one item to a queue on Redis",
    head: ["µs at 1,000 items", "µs at 100,000 items", "ratio"],
    rows: [[whole(median(small)), whole(median(large)), times(median(large) / median(small))]],
  };
}

async function contend(name: string, url: string, operation: string): Promise<string[]> {
  const script = new URL("./contender.ts", import.meta.url);
  const children = Array.from({ length: PROCESSES }, () =>
    startChild(script, { url, operation, ms: CONTENTION_MS }),
  );
  await Promise.all(children.map((child) => child.waitFor((message) => message === "ready")));
  for (const child of children) child.send("go");
  await Promise.all(children.map((child) => child.ended));
  const all = (field: string): number[] => children.map((child) => child.messages.at(-1)[field]);
  const total = (field: string): number => all(field).reduce((sum, each) => sum + each);
  const figures = [
    total("calls") / (CONTENTION_MS / 1000),
    Math.min(...all("calls")),
    Math.max(...all("calls")),
    Math.max(...all("slowest")),
    total("failures"),
  ];
  return [name, `\`${operation}\``, ...figures.map(whole)];
}

export async function measure(): Promise<Report> {
  const [redis, memcached, nats] = await Promise.all([startRedis(), startMemcached(), startNats()]);
  const clients = { "node-redis": redis.url, ioredis: via("ioredis", redis.url) };
  const connection = await connect(redis.url);
  try {
    const ratios: Report["ratios"] = [];
    const rates: string[][] = [];
    for (const [client, url] of Object.entries(clients)) {
      for (const { label, ours, theirs, ratio } of await againstIncrby(url)) {
        rates.push([client, label, whole(ours), whole(theirs), times(ratio)]);
        if (label.endsWith("64 callers"))
          ratios.push({ label: `${label.replaceAll("`", "")}, ${client}`, ratio });
      }
    }
    const growth = await queueGrowth(connection);
    const contention: string[][] = [];
    for (const [name, { url }] of Object.entries({ Memcached: memcached, NATS: nats })) {
      for (const operation of ["add", "next"]) contention.push(await contend(name, url, operation));
    }
    return {
      method: `
Servers run on loopback. A counter's \`add\` and a sequence's \`next\` race a bare \`INCRBY\` on the same client, in a
bundled program, for ${ROUNDS} alternating rounds of ${ROUND_MS} ms; the figures are medians. oncely folds concurrent calls into one script
and keeps a receipt so that a resend counts once, which \`INCRBY\` does not. A lone caller has nothing to fold and
pays for the script. On Memcached and NATS, ${PROCESSES} processes with one caller each compete for one key by
compare-and-swap for ${CONTENTION_MS / 1000} s.`,
      tables: [
        {
          title: "Calls per second on Redis",
          head: ["client", "call", "oncely", "INCRBY", "ratio"],
          rows: rates,
        },
        growth,
        {
          title: `${PROCESSES} processes on one key`,
          head: ["store", "call", "calls/s", "fewest by one", "most by one", "slowest call, ms", "failed"],
          rows: contention,
        },
      ],
      ratios,
    };
  } finally {
    connection.close();
    await Promise.all([redis.stop(), memcached.stop(), nats.stop()]);
  }
}
