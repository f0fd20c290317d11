import { startPostgres } from "../../test/fixtures/postgres.ts";
import { startChild } from "../../test/fixtures/processes.ts";
import { type Report, type Table, times } from "../report.ts";
import type { Race } from "./races.ts";

const method = `
Every library has a \`pg\` pool of 10, on one Postgres on loopback. The peer is verrou for locks and bentocache for hits, each
through both of its drivers. Rates are per second, as the median of 21 interleaved rounds of 100 ms. In the contended race, 8 clients with a
pool each hold one lock for 2 ms at a time, in 5 rounds of 3 s, and verrou keeps its default retry interval. A hit is
about 250 bytes of JSON, with no local tier. The second server does not sync, so that the disk hides nothing.`;

async function race(settings: string[], names: string[]): Promise<Race[]> {
  const { url, stop } = await startPostgres("max_connections=200", ...settings);
  try {
    const child = startChild(new URL("./child.ts", import.meta.url), { url, names });
    await child.ended;
    return child.messages;
  } finally {
    await stop();
  }
}

function tableOf(title: string, races: Race[]): Table {
  return {
    title,
    head: ["", "oncely", "the peer on Kysely", "on Knex", "against the better"],
    rows: races.map(({ label, figures, ratio }) => [label, ...figures, times(ratio)]),
  };
}

export async function measure(): Promise<Report> {
  const durable = await race([], ["freeLocks", "contendedLock", "hits"]);
  const unsynced = await race(["fsync=off"], ["freeLocks"]);
  return {
    method,
    tables: [tableOf("With the default settings", durable), tableOf("With `fsync = off`", unsynced)],
    ratios: durable.map(({ label, ratio }) => ({ label, ratio })),
  };
}
