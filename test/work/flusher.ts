// Flushes a counter into a real SQLite table, exactly once, and kills itself at the step that it is given.
import { createCounter } from "../../mod.ts";
import { input, say } from "../harness/child.ts";
import { connect } from "../harness/clients.ts";
import { until } from "../harness/events.ts";

const { url, prefix, databaseUrl, adds, diesAt } = input();
const connection = await connect(url);
const { client: database } = await connect(databaseUrl);
database.exec(`
  CREATE TABLE IF NOT EXISTS posts (id TEXT PRIMARY KEY, views INTEGER NOT NULL);
  CREATE TABLE IF NOT EXISTS batches (id TEXT PRIMARY KEY);
  INSERT OR IGNORE INTO posts VALUES ('post', 0)`);

function reach(step: string): void {
  if (step !== diesAt) return;
  say({ diedAt: step });
  process.kill(process.pid, "SIGKILL");
}

const views = createCounter(connection.store({ prefix }), "views", {
  delay: Infinity,
  leaseTtl: 100,
  flush({ key, delta, batchId }) {
    say({ batchId, delta });
    reach("taken");
    database.exec("BEGIN IMMEDIATE");
    if (database.prepare("INSERT OR IGNORE INTO batches VALUES (?)").run(batchId).changes > 0) {
      database.prepare("UPDATE posts SET views = views + ? WHERE id = ?").run(delta, key);
    }
    reach("written");
    database.exec("COMMIT");
    reach("committed");
  },
  afterFlush: () => reach("finished"),
});

await views.add("post", adds);
reach("added");
await until(async () => (await views.flush("post")) && (await views.pending("post")) === 0);
say({ views: database.prepare("SELECT views FROM posts").get().views });
await connection.close();
