// What a cron does after the processes of worker.ts have gone: it flushes and handles all that they left.
import { createBatchQueue, createCounter, createJob, createSequence } from "../../mod.ts";
import { input, say } from "../harness/child.ts";
import { connect } from "../harness/clients.ts";
import { sleep, until } from "../harness/events.ts";

const { url, prefix, keys, deadJob } = input();
const connection = await connect(url);
const store = connection.store({ prefix, requestTimeout: "30s" });

const views = createCounter(store, "views", { flush: (batch) => say({ batch }), delay: "1h" });
const queue = createBatchQueue(store, "queue");
const job = createJob(store, "job");

await until(async () => {
  await sleep(100);
  await views.flushDue();
  return (await Promise.all(keys.map(views.pending))).every((sum) => sum === 0);
});
await until(
  async () => (await queue.run([], (handled) => say({ handled }), { drain: true })).status === "done",
);
await until(async () => (await job.status(deadJob)).state !== "running");
say({ job: (await job.status(deadJob)).state });
say({ job: (await job.run(deadJob, () => {})).status });
say({ number: await createSequence(store, "ids").next() });
// The timer that this sets must not keep the process alive.
await views.add("late");
await connection.close();
