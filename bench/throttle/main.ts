import { via } from "../../test/fixtures/clients.ts";
import { startChild } from "../../test/fixtures/processes.ts";
import { startRedis } from "../../test/fixtures/servers.ts";
import type { Race } from "../race.ts";
import { type Report, times, whole } from "../report.ts";

const ROUNDS = 41;
const ROUND_MS = 50;
const CHARTED = ["1 caller, a window", "64 callers on one key, a window", "64 callers on 64 keys, a window"];

const method = `
\`take\` races rate-limiter-flexible's \`consume\` on the same client and one Redis on loopback, for ${ROUNDS} alternating rounds of
${ROUND_MS} ms. The rates are medians, and the ratio is the median of each round's. The peer counts in fixed windows, with one script
for each call. oncely also keeps a receipt, so that a resend counts once, and sends concurrent calls together. A
limit is for an hour, so a window has one or two slots in use. A full window is of one second, and has all 32.`;

async function race(url: string): Promise<Race[]> {
  const child = startChild(new URL("./child.ts", import.meta.url), {
    url,
    rounds: ROUNDS,
    roundMs: ROUND_MS,
  });
  await child.ended;
  return child.messages;
}

export async function measure(): Promise<Report> {
  const redis = await startRedis();
  try {
    const rows: string[][] = [];
    const ratios: Report["ratios"] = [];
    for (const [client, url] of Object.entries({
      ioredis: via("ioredis", redis.url),
      "node-redis": redis.url,
    })) {
      for (const { label, ours, theirs, ratio } of await race(url)) {
        rows.push([client, label, whole(ours), whole(theirs), times(ratio)]);
        if (client === "ioredis" && CHARTED.includes(label)) ratios.push({ label: `take, ${label}`, ratio });
      }
    }
    const head = ["client", "load", "oncely", "rate-limiter-flexible", "ratio"];
    return { method, tables: [{ title: "Calls per second", head, rows }], ratios };
  } finally {
    await redis.stop();
  }
}
