import { startChild } from "../../test/fixtures/processes.ts";
import { median, type Table } from "../report.ts";
import type { Turn } from "./herd-child.ts";

const ROUNDS = 5;
const TURN = 400;

export async function herd(url: string, names: string[]): Promise<Table> {
  const script = new URL("./herd-child.ts", import.meta.url);
  const children = Array.from({ length: 8 }, () => startChild(script, { url, callers: 50, loadTime: 200 }));
  await Promise.all(children.map((child) => child.waitFor((message) => message === "ready")));
  const start = Number(process.hrtime.bigint()) / 1e6 + 200;
  const turns: Turn[] = Array.from({ length: ROUNDS * names.length }, (_, at) => ({
    name: names[at % names.length] as string,
    key: `herd:${at}`,
    at: start + at * TURN,
  }));
  for (const child of children) child.send(turns);
  const reports = await Promise.all(children.map((child) => child.waitFor((message) => message.results)));
  await Promise.all(children.map((child) => child.ended));

  const outcomes = turns.map(({ name }, at) => {
    const ends: number[] = reports.flatMap(({ results }) => results[at].loadsEnded);
    const last = Math.max(...reports.map(({ results }) => results[at].served));
    return { name, loads: ends.length, lag: last - Math.min(...ends) };
  });
  const rows = names.map((name) => {
    const own = outcomes.filter((outcome) => outcome.name === name);
    const lags = own.map(({ lag }) => lag);
    return [
      name,
      `${Math.max(...own.map(({ loads }) => loads))}`,
      median(lags).toFixed(1),
      Math.max(...lags).toFixed(1),
    ];
  });
  const head = ["", "loads, worst round", "ms from the first load's end to the last caller, median", "worst"];
  return { title: "400 callers in 8 processes miss one key", head, rows };
}
