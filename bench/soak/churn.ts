import pg from "pg";
import { postgresStore } from "../../adapters/postgres.ts";
import { createOnce, createThrottle } from "../../mod.ts";
import { type Table, times, whole } from "../report.ts";
import { atRate } from "./pace.ts";

const LIVE = 100_000;
const STAGES = 10;
const KEYS_PER_STAGE = 100_000;
const RATE = 1500;

const STATE = `SELECT n_live_tup::int AS rows, n_dead_tup::int AS dead, pg_total_relation_size(relid)::float8 AS bytes
  FROM pg_stat_user_tables WHERE relname = 'oncely'`;

function p99(samples: number[]): number {
  return samples.toSorted((a, b) => a - b)[Math.floor(samples.length * 0.99)] ?? Number.NaN;
}

async function timing(samples: number[], call: () => Promise<unknown>): Promise<void> {
  const start = performance.now();
  await call();
  samples.push(performance.now() - start);
}

export async function churn(url: string): Promise<Table> {
  const pool = new pg.Pool({ connectionString: url, max: 10 });
  const store = postgresStore(pool);
  const charges = createOnce(store, "charges");
  const throttle = createThrottle(store, "addresses", { count: 10, period: "1s" });
  for (let first = 0; first < LIVE; first += 100)
    await Promise.all(Array.from({ length: 100 }, (_, at) => charges.run(first + at, () => "paid")));

  const rows: string[][] = [];
  for (let stage = 0; stage < STAGES; stage++) {
    const [takes, replays, bare] = [[], [], []] as [number[], number[], number[]];
    const most = { rows: 0, dead: 0, bytes: 0 };
    const look = async (): Promise<void> => {
      const [state] = (await pool.query<typeof most>(STATE)).rows;
      for (const name of ["rows", "dead", "bytes"] as const)
        most[name] = Math.max(most[name], state?.[name] ?? 0);
    };
    await atRate(RATE, KEYS_PER_STAGE, (at) =>
      Promise.all([
        timing(takes, () => throttle.take(`${stage} ${at}`)),
        at % 10 === 0 && timing(replays, () => charges.run((at * 7919 + stage) % LIVE, () => "paid again")),
        at % 10 === 5 && timing(bare, () => pool.query("SELECT pg_current_xact_id()")),
        at % RATE === 0 && look(),
      ]),
    );
    rows.push([
      whole((stage + 1) * KEYS_PER_STAGE),
      whole(most.rows),
      whole(most.dead),
      `${whole(most.bytes / 1e6)} MB`,
      ...[takes, replays].map((samples) => `${p99(samples).toFixed(1)} ms`),
      times(p99(takes) / p99(bare)),
    ]);
  }
  await pool.end();
  return {
    title: "A million short-lived keys",
    head: [
      "keys so far",
      "rows",
      "dead rows",
      "size",
      "p99 of a take",
      "of a replay",
      "a take against a bare statement",
    ],
    rows,
  };
}
