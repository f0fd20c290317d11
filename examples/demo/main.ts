// npm run demo [-- redis://host:port | memcached://host:port | nats://host:port | postgres://user@host:port/database]
import { type ChildProcess, fork } from "node:child_process";
import { memoize, memoryStore } from "oncely";
import { PAGES, perform, type Task } from "./jobs.ts";
import { type Origin, startOrigin } from "./origin.ts";

const [REQUESTS, DEPOSITS, PROCESSES] = [400, 200, 4];

function answerOf(worker: ChildProcess): Promise<void> {
  return new Promise((resolve, reject) => {
    const onExit = (): void => reject(new Error("A process ended early"));
    worker.once("exit", onExit).once("message", ({ error }: { error?: string }) => {
      worker.off("exit", onExit);
      if (error) reject(new Error(error));
      else resolve();
    });
  });
}

/** Returns a function that does a task: in this process, or split among several that share a server. */
async function startFleet(url: string | undefined): Promise<(task: Task) => Promise<unknown>> {
  if (!url) {
    console.log("One process, on the memory store\n");
    const store = memoryStore();
    return (task) => perform(store, task);
  }
  if (!/^(rediss?|memcached|nats|postgres(ql)?):\/\//.test(url))
    throw new Error("The URL must start with redis://, memcached://, nats:// or postgres://");
  console.log(`${PROCESSES} processes, on ${new URL(url).protocol}//${new URL(url).host}\n`);
  const args = [url, `oncely-demo:${Date.now()}:`];
  const workers = Array.from({ length: PROCESSES }, () =>
    fork(new URL("./worker.ts", import.meta.url), args),
  );
  await Promise.all(workers.map(answerOf));
  return (task) =>
    Promise.all(
      workers.map((worker) => worker.send({ ...task, times: task.times / PROCESSES }) && answerOf(worker)),
    );
}

/** Asks the origin for its pages from this process alone, through `memoize`. Returns how many loads that took. */
async function readMemoized(origin: Origin): Promise<number> {
  const readPage = memoize(async (page: number) => (await fetch(`${origin.url}/pages/${page}`)).text(), {
    ttl: "1m",
  });
  origin.loads = 0;
  await Promise.all(Array.from({ length: REQUESTS }, (_, at) => readPage(at % PAGES)));
  return origin.loads;
}

const origin = await startOrigin();
try {
  const run = await startFleet(process.argv[2]);
  /** Does a job without oncely and with it, and returns what was counted with it. */
  const compare = async (
    job: Task["job"],
    times: number,
    what: string,
    count: () => number,
  ): Promise<number> => {
    for (const usesOncely of [false, true]) {
      [origin.loads, origin.balance] = [0, 0];
      const started = performance.now();
      await run({ job, usesOncely, origin: origin.url, times });
      const ms = `${Math.round(performance.now() - started)}`;
      console.log(
        `  ${usesOncely ? "with oncely:   " : "without oncely:"} ${`${count()}`.padStart(4)} ${what} ${ms.padStart(5)} ms`,
      );
    }
    return count();
  };

  console.log(`${REQUESTS} concurrent requests for ${PAGES} pages of a slow origin`);
  const loads = await compare("pages", REQUESTS, "loads       ", () => origin.loads);
  const memoized = await readMemoized(origin);
  console.log(`  with memoize:   ${`${memoized}`.padStart(4)} loads, in one process and with no store`);
  console.log(`${DEPOSITS} concurrent deposits into one balance`);
  const lost = await compare("deposits", DEPOSITS, "lost updates", () => DEPOSITS - origin.balance);
  process.exit(loads === PAGES && memoized === PAGES && lost === 0 ? 0 : 1);
} catch (error) {
  console.error(`The demo failed: ${(error as Error).message}`);
  process.exit(1);
}
