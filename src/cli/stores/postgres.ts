import { type PostgresClient, postgresStore } from "../../../adapters/postgres.ts";
import { UsageError } from "../exit.ts";
import type { Server } from "../target.ts";
import { type Connection, ignore, lacks, type Settings } from "./connection.ts";
import { load, noClient } from "./packages.ts";

type Client = PostgresClient & { end(): Promise<unknown> };

interface Pg {
  Pool: new (
    options: object,
  ) => Client & { on(event: "error", listener: () => void): unknown; query(sql: string): Promise<unknown> };
}

type PostgresJs = (url: string, options: object) => Client & { unsafe(sql: string): Promise<unknown> };

/** Few, as the database may be short of them just now. */
const CONNECTIONS = 2;

/** postgres.js would send these to the server as settings: the login, and what Prisma keeps in the URL. */
const NOT_SETTINGS = ["user", "password", "schema", "connection_limit", "pool_timeout", "pgbouncer"];

async function connect({ text, url, user, password }: Server): Promise<Client> {
  const pg = await load<Pg>("pg");
  if (pg) {
    const pool = new pg.Pool({ connectionString: text, max: CONNECTIONS });
    pool.on("error", ignore);
    await pool.query("SELECT 1");
    return pool;
  }
  const postgres = await load<PostgresJs>("postgres");
  if (!postgres) throw noClient("Postgres", "npm install pg, or npm install postgres");
  const settings = new URLSearchParams(url.search);
  for (const name of NOT_SETTINGS) settings.delete(name);
  const login = { ...(user && { user }), ...(password && { password }) };
  const sql = postgres(`${text.split(/[?#]/)[0]}?${settings}`, {
    ...login,
    max: CONNECTIONS,
    onnotice: ignore,
  });
  await sql.unsafe("SELECT 1");
  return sql;
}

export async function openPostgres(server: Server, { common, table }: Settings): Promise<Connection> {
  if (table !== undefined && !/^([a-z_]\w{0,62}\.)?[a-z_]\w{0,62}$/i.test(table))
    throw new UsageError("The option --table takes a name such as oncely or app.oncely");
  const client = await connect(server);
  const close = (): unknown => client.end();
  const store = postgresStore(client, { ...common, table, setUp: false });
  if (!(await lacks(store, "has no table"))) return { store, close };
  const absence = `This user sees no table ${table ?? "oncely"} in the database. Check the URL, or pass --table with its schema and name`;
  return { absence, close };
}
