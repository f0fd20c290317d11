// One process of a fleet. It uses a counter, a sequence, a queue and a job until it is told to stop or is killed,
// and says what it is about to do and what has been acknowledged.
import { createInterface } from "node:readline";
import { createBatchQueue, createCounter, createJob, createSequence } from "../../mod.ts";
import { input, say } from "../harness/child.ts";
import { connect } from "../harness/clients.ts";
import { sleep } from "../harness/events.ts";

const { url, prefix, who, hangsIn } = input();
const connection = await connect(url);
const store = connection.store({ prefix, requestTimeout: "30s" });
const leaseTtl = "3s";

let isStopping = false;
let turns = 0;
createInterface({ input: process.stdin }).once("line", () => {
  isStopping = true;
  process.stdin.destroy();
});

/** A process that is to be killed inside a user's function waits there for it. */
async function inside(place: string): Promise<void> {
  if (!hangsIn.includes(place) || turns < 3) return sleep(2);
  say({ hanging: place });
  await new Promise(() => {});
}

const views = createCounter(store, "views", {
  delay: 20,
  leaseTtl,
  async flush(batch) {
    say({ batch });
    await inside("flush");
  },
});
const ids = createSequence(store, "ids", { init: () => 100, leaseTtl });
const queue = createBatchQueue(store, "queue", { batchSize: 5, maxAttempts: 100, leaseTtl });
const job = createJob(store, "job", { leaseTtl });

async function repeat(work: (turn: number) => Promise<unknown>): Promise<void> {
  for (let turn = 0; !isStopping; turn++) {
    await work(turn).catch((error) => {
      // On a loaded machine a lease can run out, which loses nothing.
      if (error.code !== "ONCELY_LOCK_LOST") throw error;
    });
    await sleep(15);
  }
}

await Promise.all([
  repeat(async (turn) => {
    // A key of its own makes sure that this process gets a batch to flush.
    for (const key of ["shared", `own:${who}`]) {
      say({ adding: key });
      await views.add(key);
      say({ added: key });
    }
    turns = turn;
    if (turn % 4 === 3) await views.flush(`own:${who}`);
  }),
  repeat(async () => say({ number: await ids.next() })),
  repeat(async (turn) => {
    const item = `${who}.${turn}`;
    await queue.add([item]);
    say({ enqueued: item });
    await queue.run([], async (items) => {
      await inside("handle");
      say({ handled: items });
    });
  }),
  repeat(() => job.run(`${who}`, () => inside("job"))),
]);
await connection.close();
process.exit(0);
