import { startChild } from "../../test/fixtures/processes.ts";
import { startRedis } from "../../test/fixtures/servers.ts";
import { only } from "../only.ts";
import { median, type Report, type Table, times, whole } from "../report.ts";
import {
  type Cell,
  COLUMNS,
  CONTENDED,
  CONTENTION,
  type Column,
  ROWS,
  type Row,
  type Sample,
} from "./plan.ts";

type Found = { column: Column; cells: Map<Row, Cell> };

const CHARTED = ["pinned", "1 ms away"];

const micros = ({ rate }: Sample): string => `${(1e6 / rate).toFixed(1)} µs`;

async function measureColumn(column: Column, rows: Row[]): Promise<Found> {
  const redis = await startRedis();
  const { delay } = column;
  const proxy = delay
    ? startChild(new URL("./delay.ts", import.meta.url), { port: redis.port, delay })
    : undefined;
  try {
    const { url } = (await proxy?.waitFor(Boolean)) ?? redis;
    const cells = new Map<Row, Cell>();
    for (const row of rows) {
      const child = startChild(new URL("./child.ts", import.meta.url), {
        row,
        column,
        url,
        direct: redis.url,
      });
      await child.ended;
      const cell: Cell = child.messages[0];
      const speeds = `oncely ${micros(cell.ours)}, ${cell.peer} ${micros(cell.theirs)}`;
      console.log(`${row}, ${column.name}: ${times(cell.ratio)} (${speeds})`);
      cells.set(row, cell);
    }
    return { column, cells };
  } finally {
    proxy?.signal("SIGKILL");
    await redis.stop();
  }
}

function method(found: Found[]): string {
  const facts = found.map(({ column: { name, rounds, roundMs }, cells }) => {
    const ping = median([...cells.values()].map((cell) => cell.ping));
    return `- ${name}: a \`PING\` took ${ping.toPrecision(3)} ms, and a cell has ${rounds} rounds of ${roundMs} ms.`;
  });
  return `
Every library runs on ioredis, with the peers of the topics below, and a counter's \`add\` races a bare \`INCRBY\`. A ratio is
the median of each interleaved round's, against the peer that does best in that cell. "Pinned" is loopback, with the client
and Redis on one core. In the other columns, a proxy in a process of its own holds back every reply and message.

${facts.join("\n")}

Calls come one at a time, except on 64 keys. A miss is on a new key, and a set or a delete on one that is there. On the
contended lock, ${CONTENTION.clients} clients hold it for 2 ms at a time, in ${CONTENTION.rounds} rounds of ${CONTENTION.roundMs / 1000} s, and each peer keeps its default retry interval.`;
}

function table(found: Found[]): Table {
  const line = (label: string, row: Row, print: (cell: Cell) => string): string[] => [
    label,
    ...found.map(({ cells }) => (cells.has(row) ? print(cells.get(row) as Cell) : "")),
  ];
  const beside = (label: string, print: (sample: Sample) => string): string[] =>
    line(`${label} (the peer's)`, CONTENDED, ({ ours, theirs }) => `${print(ours)} (${print(theirs)})`);
  const rows = [
    ...ROWS.map((row) => line(row, row, ({ ratio }) => times(ratio))),
    beside("contended: turns per client", ({ fewest, most }) => `${fewest} to ${most}`),
    beside("contended: worst wait, ms", ({ worst }) => whole(Number(worst))),
  ];
  return {
    title: "Against the best peer, by distance from Redis",
    head: ["", ...found.map(({ column }) => column.name)],
    rows: rows.filter((row) => row.slice(1).some(Boolean)),
  };
}

export async function measure(): Promise<Report> {
  const found: Found[] = [];
  // Only Linux has taskset.
  for (const column of COLUMNS.filter(({ delay }) => delay > 0 || process.platform === "linux")) {
    const rows = ROWS.filter((row) => only.test(`${row}, ${column.name}`));
    if (rows.length > 0) found.push(await measureColumn(column, rows));
  }
  if (found.length === 0)
    throw new Error(`ONCELY_BENCH_ONLY matches no cell, such as "cache hit, 1 ms away"`);
  const ratios = found
    .filter(({ column }) => CHARTED.includes(column.name))
    .flatMap(({ column, cells }) =>
      [...cells].map(([row, { ratio }]) => ({ label: `${row}, ${column.name}`, ratio })),
    );
  return { method: method(found), tables: [table(found)], ratios };
}
