// Drizzle and Kysely, for test/system/orms.test.ts. From here they resolve to this folder's packages.
export { sql } from "drizzle-orm";
export { drizzle as drizzleOnPg } from "drizzle-orm/node-postgres";
export { drizzle as drizzleOnPGlite } from "drizzle-orm/pglite";
export { drizzle as drizzleOnPostgresJs } from "drizzle-orm/postgres-js";
export * as kysely from "kysely";
export * as olderKysely from "kysely-0.28";
