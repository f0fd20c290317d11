import { Verrou } from "@verrou/core";
import { knexStore } from "@verrou/core/drivers/knex";
import { kyselyStore } from "@verrou/core/drivers/kysely";
import { BentoCache, bentostore } from "bentocache";
import { knexDriver } from "bentocache/drivers/knex";
import { kyselyDriver } from "bentocache/drivers/kysely";
import knex from "knex";
import { Kysely, PostgresDialect } from "kysely";
import pg from "pg";
import { postgresStore } from "../../adapters/postgres.ts";
import { createCache, createLock } from "../../mod.ts";
import type { Fetch } from "../cache/hit-loop.ts";
import type { Take } from "../locks/loops.ts";

const TTL = 30_000;
const HOUR = 3_600_000;
const closers: (() => unknown)[] = [];

export async function closeClients(): Promise<void> {
  for (const close of closers.splice(0)) await close();
}

function pool(url: string): pg.Pool {
  const made = new pg.Pool({ connectionString: url, max: 10, idleTimeoutMillis: 0 });
  closers.push(() => made.end());
  return made;
}

const onKysely = (url: string) => ({
  connection: new Kysely({ dialect: new PostgresDialect({ pool: pool(url) }) }),
});

function onKnex(url: string) {
  const connection = knex({ client: "pg", connection: url, pool: { min: 0, max: 10 } });
  closers.push(() => connection.destroy());
  return { connection };
}

function verrou(driver: ReturnType<typeof knexStore | typeof kyselyStore>): Take {
  const locks = new Verrou({ default: "postgres", stores: { postgres: { driver } } });
  return async (key) => {
    const lock = locks.createLock(key, TTL);
    if (!(await lock.acquire())) throw new Error("verrou gave up");
    return () => lock.release();
  };
}

function bento(driver: ReturnType<typeof knexDriver | typeof kyselyDriver>): Fetch {
  const cache = new BentoCache({ default: "bench", stores: { bench: bentostore().useL2Layer(driver) } });
  return (key, factory) => cache.getOrSet({ key, factory, ttl: HOUR });
}

export const locks: Record<string, (url: string) => Take> = {
  oncely(url) {
    const store = postgresStore(pool(url));
    return async (key) => {
      const lease = await createLock(store, key).acquire();
      return () => lease.release();
    };
  },
  "verrou on Kysely": (url) => verrou(kyselyStore({ ...onKysely(url), tableName: "verrou_kysely" })),
  "verrou on Knex": (url) => verrou(knexStore({ ...onKnex(url), tableName: "verrou_knex" })),
};

/** bentocache's Kysely driver writes a date, which the table that it would make for Postgres refuses. */
export async function prepareCaches(url: string): Promise<void> {
  await pool(url).query(
    "CREATE TABLE bento_kysely (key varchar(255) PRIMARY KEY, value text, expires_at timestamptz)",
  );
}

export const caches: Record<string, (url: string) => Fetch> = {
  oncely(url) {
    const cache = createCache(postgresStore(pool(url)), "bench", { ttl: HOUR });
    return (key, load) => cache.fetch(key, load);
  },
  "bentocache on Kysely": (url) =>
    bento(kyselyDriver({ ...onKysely(url), tableName: "bento_kysely", pruneInterval: false })),
  "bentocache on Knex": (url) =>
    bento(knexDriver({ ...onKnex(url), tableName: "bento_knex", pruneInterval: false })),
};
