/**
 * The SQL that finds a store's table, makes it, and closes it to other roles. Each is one statement, as Neon's HTTP
 * driver takes no more. A `name` is the option `table`, which has passed `tableName`.
 */
import type { Statement } from "../sql/statements.ts";
import { NOW, quoted, schemaOf, statementsIf } from "./dialect.ts";

/** The default name of the table, and the name of the schema that a table of that name is made in. */
export const OWN = "oncely";

/** Ends the comment of a table that has been closed, so that a later grant stays. */
const CLOSED = "oncely leaves these grants alone";

/** A table that `findTables` gives. */
export interface FoundTable {
  schema: string;
  name: string;
  /** Two numbers: of the table, and of its row type. */
  id: string;
  type: string;
  mayWrite: boolean;
  /** Whether it is the first of its name on a `search_path` that was set for the connection, and not by a session. */
  isChosen: boolean | null;
  /** Whether the connection's own path has nothing of this name, and `holdName` could put something there. */
  isNameFree: boolean | null;
  /** The roles that `closeTable` would shut out, or nothing if it has been closed or is not this role's to close. */
  openTo: string[] | null;
}

const inSql = (name: string): string => name.split(".").map(quoted).join(".");
/** Where a store makes its table, as SQL. */
const usualPlaceOf = (name: string): string => (name === OWN ? `${OWN}.${OWN}` : inSql(name));

const MAY_WRITE =
  "(has_table_privilege(c.oid, 'UPDATE') OR has_table_privilege(session_user, c.oid, 'UPDATE'))";

/**
 * A name without a schema is looked for in all of them, as a session's `search_path` may change between two calls.
 * Only another role's table in that role's own schema is passed over.
 */
function tablesNamed(name: string): string {
  const [table, schema] = name.split(".").reverse();
  const isInPlace = schema
    ? `nspname = '${schema}'`
    : `(${MAY_WRITE} OR pg_table_is_visible(c.oid) OR nspname = '${OWN}')`;
  return `FROM pg_catalog.pg_class c JOIN pg_catalog.pg_namespace n ON n.oid = relnamespace
    WHERE relname = '${table}' AND relkind IN ('r', 'p', 'v') AND relpersistence != 't' AND ${isInPlace}
    AND 5 = (SELECT count(*) FROM pg_catalog.pg_attribute
      WHERE attrelid = c.oid AND attname IN ('id', 'prefix', 'key', 'value', 'expires'))`;
}

/**
 * Who has rights on the table `c` that no process of the user's is likely to need: PUBLIC, a role that nobody logs in
 * with, as a data API's, and one that gets every new table of this role's. A grant by hand to a login stays.
 */
const OPEN_TO = `SELECT DISTINCT CASE grantee WHEN 0 THEN 'PUBLIC' ELSE grantee::regrole::text END
  FROM aclexplode(c.relacl) AS given
  WHERE grantee != c.relowner AND CASE WHEN grantee = 0 THEN true ELSE
    NOT EXISTS (SELECT FROM pg_catalog.pg_roles login WHERE rolcanlogin
      AND pg_has_role(login.oid, grantee, 'USAGE') AND NOT pg_has_role(login.oid, c.relowner, 'USAGE'))
    AND NOT EXISTS (SELECT FROM pg_catalog.pg_db_role_setting WHERE 'role=' || pg_get_userbyid(grantee) = ANY (setconfig))
    OR pg_get_userbyid(c.relowner) = current_user AND grantee IN (
      SELECT (aclexplode(defaclacl)).grantee FROM pg_catalog.pg_default_acl
      WHERE defaclrole = c.relowner AND defaclobjtype = 'r' AND defaclnamespace IN (0, c.relnamespace))
  END`;

const isFree = (name: string): string =>
  `to_regtype('${inSql(name)}') IS NULL AND has_schema_privilege(current_schema(), 'CREATE')`;

/** Gives one row: the time, the store's role, and a JSON list of `FoundTable`. */
export function findTables(name: string): string {
  return `SELECT ${NOW} AS time, quote_ident(current_user) AS role, coalesce(json_agg(found), '[]')::text AS tables
  FROM (
    SELECT nspname AS schema, relname AS name, c.oid::text AS id, reltype::text AS type, ${MAY_WRITE} AS "mayWrite",
      CASE WHEN count(*) OVER () > 1 AND pg_table_is_visible(c.oid) THEN
        (SELECT setting = reset_val AND setting != boot_val FROM pg_catalog.pg_settings WHERE name = 'search_path')
      END AS "isChosen",
      CASE WHEN ${name.includes(".") ? "false" : isFree(name)} THEN
        (SELECT setting = reset_val FROM pg_catalog.pg_settings WHERE name = 'search_path')
      END AS "isNameFree",
      CASE WHEN relacl IS NOT NULL AND pg_has_role(relowner, 'USAGE')
        AND strpos(concat(obj_description(c.oid, 'pg_class')), '${CLOSED}') = 0 THEN ARRAY(${OPEN_TO})
      END AS "openTo"
    ${tablesNamed(name)} ORDER BY nspname
  ) AS found`;
}

/**
 * A statement that ends in a RETURNING, or in the FROM of a `SELECT *`, for a client that has yet to find its table. It
 * names the table where a store would have made it, and runs only if there is no other. Its row ends with that of
 * `findTables`, as a JSON list.
 */
export function findingTables(name: string, statement: Statement): string {
  const table = usualPlaceOf(name);
  const isTheOnlyOne = `(SELECT array_agg(c.oid) ${tablesNamed(name)}) = ARRAY['${table}'::regclass::oid]`;
  return `${statementsIf(isTheOnlyOne, table)[statement]},
    (SELECT json_build_array(time, role, tables)::text FROM (${findTables(name)}) AS lookup) AS lookup`;
}

function closing(table: string): string {
  return `DECLARE target regclass := ${table}; outsider text; BEGIN
    FOR outsider IN SELECT unnest(ARRAY(${OPEN_TO})) FROM pg_catalog.pg_class c WHERE c.oid = target LOOP
      EXECUTE format('REVOKE ALL ON %s FROM %s CASCADE', target, outsider);
    END LOOP;
    EXECUTE format('COMMENT ON TABLE %s IS %L', target, concat_ws(' ', obj_description(target, 'pg_class'), '${CLOSED}'));
  END`;
}

export function closeTable({ id }: FoundTable): string {
  return `DO $$ ${closing(`${id}::oid`)} $$`;
}

/**
 * Release 0.2.0 looks for the table on its `search_path`, and would make a second one there. This type takes the
 * name, so that such a process fails instead. Schema tools would drop a view, and they leave a type alone.
 */
const holding = (name: string): string => `IF ${isFree(name)} THEN CREATE TYPE ${inSql(name)} AS (); END IF;`;

/** For a table that is off the connection's path. */
export function holdName(name: string): string {
  return `DO $$ BEGIN ${holding(name)} END $$`;
}

const ENTER_OWN_SCHEMA = `IF coalesce(
    has_schema_privilege(to_regnamespace('${OWN}'), 'CREATE'), has_database_privilege(current_database(), 'CREATE')
  ) THEN
    ${holding(OWN)}
    PERFORM set_config('search_path', session_path, true);
    ${holding(OWN)}
    IF to_regnamespace('${OWN}') IS NULL THEN CREATE SCHEMA ${OWN}; END IF;
    SET LOCAL search_path TO ${OWN};
  END IF;`;

/**
 * The default table goes in a schema of its own, if the role may make that. Any other goes where its name says, or in
 * the connection's first schema. Of several processes that race, all but one meet a name that is taken, and do nothing.
 */
export function createTable(name: string): string {
  return `DO $$ DECLARE session_path text := current_setting('search_path'); BEGIN
    SET LOCAL search_path TO DEFAULT;
    ${name === OWN ? ENTER_OWN_SCHEMA : ""}
    IF EXISTS (SELECT ${tablesNamed(name)}) THEN RAISE duplicate_table; END IF;
    ${schemaOf(inSql(name))}
    ${closing(`'${inSql(name)}'`)};
    PERFORM set_config('search_path', session_path, true);
  EXCEPTION WHEN duplicate_table OR duplicate_schema OR duplicate_object OR unique_violation THEN NULL;
  END $$`;
}

/** What an owner runs for a `role` that may create nothing. docs/stores/postgres.md has the same. */
export function migrationOf(name: string, role: string): string {
  const table = usualPlaceOf(name);
  const ownSchema = [
    `CREATE TYPE ${OWN} AS ();`,
    `CREATE SCHEMA ${OWN};`,
    `GRANT USAGE ON SCHEMA ${OWN} TO ${role};`,
  ];
  const grant = `GRANT SELECT, INSERT, UPDATE, DELETE ON ${table} TO ${role};`;
  return [...(name === OWN ? ownSchema : []), schemaOf(table), grant].join("\n");
}
