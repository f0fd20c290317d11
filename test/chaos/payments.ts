// Payments by runIn, whose processes are killed before, during and after the commit while duplicates wait.
import { runIn } from "../../adapters/postgres.ts";
import { createOnce } from "../../mod.ts";
import { inTransaction } from "../adapters/postgres/fixtures/transaction.ts";
import { type Connection, connect, via } from "../fixtures/clients.ts";
import { until } from "../fixtures/events.ts";
import { startPostgres } from "../fixtures/postgres.ts";
import { startChild } from "../fixtures/processes.ts";

/** A victim's commit waits for an advisory lock, which shows that it is under way and holds it there. */
const SCHEMA = `CREATE TABLE payments (key text, who text);
  CREATE FUNCTION stall() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN PERFORM pg_advisory_xact_lock(1); RETURN NULL; END';
  CREATE CONSTRAINT TRIGGER stall AFTER INSERT ON payments INITIALLY DEFERRED
    FOR EACH ROW WHEN (NEW.who = 'victim') EXECUTE FUNCTION stall()`;

/** Where the victim is killed, what else happens then, and who pays in the end. */
const DEATHS = [
  ["claimed", "nothing", "duplicate"],
  ["written", "nothing", "duplicate"],
  ["recorded", "nothing", "duplicate"],
  ["committing", "nothing", "victim"],
  ["committing", "its session ends", "duplicate"],
  ["committing", "the server is killed", "duplicate"],
  ["committed", "nothing", "victim"],
  ["committed", "the server is killed", "victim"],
] as const;

/** Gives what went wrong, by key, and how many keys were paid. */
export async function payThroughKills(
  rounds: number,
): Promise<{ failed: Record<string, string>; events: number }> {
  const postgres = await startPostgres();
  const [admin, senders] = [await connect(postgres.url), await connect(postgres.url)];
  const rowsOf = async (sql: string) => (await until(() => admin.client.query(sql).catch(() => {}))).rows;
  const failed: Record<string, string> = {};

  async function die(key: string, url: string, [point, also, payer]: (typeof DEATHS)[number]): Promise<void> {
    const gate = await connect(via("postgres+client", postgres.url));
    if (point === "committing") await gate.client.query("SELECT pg_advisory_lock(1)");
    const victim = startChild(new URL("./fixtures/payer.ts", import.meta.url), { url, key, stopsAt: point });
    const waitingFor = (what: string) =>
      until(
        async () => (await rowsOf(`SELECT pid FROM pg_locks WHERE NOT granted AND locktype = '${what}'`))[0],
      );
    const committer = await (point === "committing" ? waitingFor("advisory") : victim.waitFor(Boolean));
    const duplicates = [1, 2, 3].map(() => deliver(senders, key));
    if (point !== "committed") await waitingFor("transactionid");

    victim.signal("SIGKILL");
    await victim.ended;
    if (also === "its session ends") await rowsOf(`SELECT pg_terminate_backend(${committer.pid}, 30000)`);
    if (also === "the server is killed") await postgres.restart();
    await gate.close();

    const answers = [...(await Promise.all(duplicates)), await deliver(senders, key)];
    const payers = (await rowsOf(`SELECT who FROM payments WHERE key = '${key}'`)).map(({ who }) => who);
    if (payers.join() !== payer || answers.some((answer) => answer !== payer))
      failed[key] = `the rows are [${payers}] and the answers [${answers}], where the ${payer} was to pay`;
  }

  try {
    await rowsOf(SCHEMA);
    let events = 0;
    for (let round = 0; round < rounds; round++) {
      for (const scheme of ["postgres", "postgres+js"]) {
        for (const death of DEATHS)
          await die(`${events++} ${scheme} ${death}`, via(scheme, postgres.url), death);
      }
    }
    return { failed, events };
  } finally {
    await Promise.all([admin.close(), senders.close()]);
    await postgres.stop();
  }
}

/** As a sender does, it tries again until it has an answer. */
function deliver(connection: Connection, key: string): Promise<string> {
  const charges = createOnce<string>(connection.store({}), "charges");
  const pay = () =>
    inTransaction(connection, ({ handle, run }) =>
      runIn(handle, charges, key, async () => {
        await run(`INSERT INTO payments VALUES ('${key}', 'duplicate')`);
        return "duplicate";
      }),
    );
  return until(() => pay().catch(() => undefined), 60_000);
}
