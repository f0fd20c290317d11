import { setTimeout as sleep } from "node:timers/promises";
import { OncelyError } from "../../../mod.ts";
import { type Options, timeoutOf } from "../arguments.ts";
import { OpenError, UsageError } from "../exit.ts";
import { nameOf, type Target } from "../target.ts";
import type { Connection, Settings } from "./connection.ts";
import { openNats } from "./nats.ts";
import { openPostgres } from "./postgres.ts";
import { openRedis } from "./redis.ts";
import { openSqlite } from "./sqlite.ts";

const OPENERS = { Redis: openRedis, Postgres: openPostgres, NATS: openNats };

function settingsOf({ kind }: Target, options: Options, writes: boolean): Settings {
  const { prefix, table, bucket } = options;
  if (table !== undefined && kind !== "Postgres") throw new UsageError("The option --table is for Postgres");
  if (bucket !== undefined && kind !== "NATS") throw new UsageError("The option --bucket is for NATS");
  if (prefix && prefix.length > 128) throw new UsageError("A prefix has at most 128 characters");
  // Whether records may be evicted is for the program that keeps them to decide.
  return {
    common: { prefix, requestTimeout: timeoutOf(options), allowEviction: true },
    table,
    bucket,
    writes,
  };
}

export async function open(target: Target, options: Options, writes: boolean): Promise<Connection> {
  const settings = settingsOf(target, options, writes);
  const { requestTimeout } = settings.common;
  const opening =
    target.kind === "SQLite" ? openSqlite(target.path, settings) : OPENERS[target.kind](target, settings);
  const timeOut = async (): Promise<never> => {
    await sleep(requestTimeout);
    throw new OpenError(`Cannot open ${nameOf(target)}: no answer in ${requestTimeout / 1000} s`);
  };
  return Promise.race([opening, timeOut()]).catch((cause) => {
    if (cause instanceof UsageError || cause instanceof OpenError || cause instanceof OncelyError)
      throw cause;
    throw new OpenError(`Cannot open ${nameOf(target)}`, { cause });
  });
}
