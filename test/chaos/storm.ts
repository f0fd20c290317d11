import { sleep } from "../harness/events.ts";
import { type Child, startChild } from "../harness/processes.ts";
import { type CheckName, type Event, violations } from "../sim/history.ts";
import { scenarios } from "./scenarios.ts";

const WORKERS = 3;

export interface Verdict {
  history: Event[];
  failed: Partial<Record<CheckName, string>>;
  /** Broken checks that the scenario's faults are known to be able to break. */
  excused: Partial<Record<CheckName, string>>;
}

/** Runs real processes through `rounds` of a scenario's faults, with kills and freezes, and checks their history. */
export async function storm(name: string, rounds: number): Promise<Verdict> {
  const resources: { stop(): unknown }[] = [];
  const everyone: Child[] = [];
  try {
    const stage = await (scenarios[name] as (typeof scenarios)[string])((resource) => {
      resources.unshift(resource);
      return resource;
    });
    const start = (isLast = false): Child => {
      const input = {
        name: `worker ${everyone.length}`,
        url: stage.urls[everyone.length % stage.urls.length],
        isLast,
      };
      everyone.push(startChild(new URL("./worker.ts", import.meta.url), input));
      return everyone.at(-1) as Child;
    };
    const working = (child: Child): Promise<unknown> => child.waitFor(({ type }) => type === "added");
    const workers = Array.from({ length: WORKERS }, () => start());
    await Promise.all(workers.map(working));

    // Each worker has callers holding and callers waiting, so either fault hits both kinds.
    const harassWorkers = async (at: number): Promise<void> => {
      await sleep(Math.random() * 500);
      workers[at]?.signal("SIGSTOP");
      await sleep(1200 + Math.random() * 1000);
      workers[at]?.signal("SIGCONT");
      const victim = (at + 1) % WORKERS;
      workers[victim]?.signal("SIGKILL");
      workers[victim] = start();
    };
    const harassServer = async (): Promise<void> => {
      for (const fault of stage.faults) await sleep(200 + Math.random() * 400).then(fault);
    };
    for (let round = 0; round < rounds; round++)
      await Promise.all([harassWorkers(round % WORKERS), harassServer()]);

    await Promise.all(workers.map(working));
    for (const worker of workers) worker.send("calm");
    await Promise.all(everyone.map(({ ended }) => ended));
    await start(true).ended;

    const history: Event[] = everyone.flatMap(({ messages }) => messages.filter(({ type }) => type));
    const found = Object.entries(violations(history));
    const those = (isWaived: boolean): Verdict["failed"] =>
      Object.fromEntries(
        found.filter(([check]) => isWaived === !!stage.waived?.includes(check as CheckName)),
      );
    return { history, failed: those(false), excused: those(true) };
  } finally {
    for (const child of everyone) child.signal("SIGKILL");
    for (const resource of resources) await resource.stop();
  }
}
