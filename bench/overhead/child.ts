import type { Redis } from "ioredis";
import { say } from "../../test/fixtures/child.ts";
import { cpuTimeOf } from "../load/cpu-time.ts";
import { contenders } from "../locks/contenders.ts";
import { interleave, median, type Table, times } from "../report.ts";

const LOCKS = 20_000;
const PEER = "@verrou/core";

/** Says yes to everything. To oncely's script it answers with a fence and without one, in turns. */
function stubClient(): Redis {
  let calls = 0;
  const stub: object = {
    status: "ready",
    options: {},
    on() {},
    call: async () => "OK",
    set: async () => "OK",
    eval: async () => 1,
    evalsha: async () => [calls++ % 2 ? "yes" : "yes\n1800000000000000"],
  };
  return stub as Redis;
}

/** Gives a function that measures the microseconds for each lock. */
async function roundOf(name: string): Promise<() => Promise<number>> {
  const take = await contenders[name]?.(stubClient());
  if (!take) throw new Error(`There is no contender ${name}`);
  const takeAll = async (): Promise<void> => {
    for (let at = 0; at < LOCKS; at++) await (await take(`invoice:${at % 64}`))();
  };
  return async () => ((await cpuTimeOf(takeAll)) * 1000) / LOCKS;
}

const { ours = [], theirs = [] } = await interleave(
  { ours: await roundOf("oncely"), theirs: await roundOf(PEER) },
  25,
);
const ratio = median(ours.map((each, round) => each / Number(theirs[round])));
const table: Table = {
  title: "Microseconds of CPU for a free lock (less is better)",
  head: ["oncely", PEER, "ratio"],
  rows: [[median(ours).toFixed(2), median(theirs).toFixed(2), times(ratio)]],
};
say(table);
