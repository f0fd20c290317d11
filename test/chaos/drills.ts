// Scenarios for one feature each, beside those that run every feature at once.
import { startPostgres } from "../fixtures/postgres.ts";
import { startRedis } from "../fixtures/servers.ts";
import { leadThroughKills } from "./leaders.ts";
import { payThroughKills } from "./payments.ts";

type Drill = (rounds: number) => Promise<{ failed: Record<string, string>; events: number }>;

export const drills: Record<string, Drill> = {
  "runIn: kills before, during and after the commit": payThroughKills,
  "lead: kills, freezes, and a Redis that restarts empty": async (rounds) =>
    leadThroughKills(await startRedis(), ["redis", "ioredis"], rounds),
  "lead: kills, freezes, and a Postgres that restarts from its log": async (rounds) =>
    leadThroughKills(await startPostgres(), ["postgres", "postgres+js"], rounds),
};
