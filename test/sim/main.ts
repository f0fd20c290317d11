// npm run sim                 seeds 0 to 99,999, on every core
// npm run sim -- 500 1500     seeds 500 to 1,499
// npm run sim -- 1234         replays one seed, and prints its history
// npm run sim -- explore      explores the gate more deeply than `npm test` does
import { fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { explore, loadGate, loadReservingGate, locks } from "./gate/explore.ts";
import { simulatedViolations } from "./history.ts";
import { compile } from "./library.ts";
import { featureOf, simulate } from "./simulate.ts";

/** How many seeds a simulator is given at a time. */
const CHUNK = 240;
const REPORT_EVERY = 15_000;

interface Seeds {
  first: number;
  end: number;
}

/** Says what is wrong with a seed's history, if anything is. */
function failureOf(seed: number, found: object): string | undefined {
  if (Object.keys(found).length === 0) return undefined;
  const what = JSON.stringify(found, undefined, 2);
  return `Seed ${seed} (${featureOf(seed)}) fails. Replay it with: npm run sim -- ${seed}\n${what}`;
}

async function replay(seed: number): Promise<boolean> {
  const history = await simulate(await compile(), seed, { withStacks: true });
  for (const event of history) console.log(JSON.stringify(event));
  const failure = failureOf(seed, simulatedViolations(history));
  console.log(failure ?? `Seed ${seed} (${featureOf(seed)}) passes`);
  return !failure;
}

/** Answers each chunk from the parent with its failures. */
function serveChunks(): void {
  const compiling = compile();
  process.on("disconnect", () => process.exit());
  process.on("message", async ({ first, end }: Seeds) => {
    const library = await compiling;
    const failures: string[] = [];
    for (let seed = first; seed < end; seed++) {
      const failure = failureOf(seed, simulatedViolations(await simulate(library, seed)));
      if (failure) failures.push(failure);
    }
    process.send?.(failures);
  });
}

async function runOnEveryCore({ first, end }: Seeds): Promise<boolean> {
  const started = performance.now();
  /** The first seed of each chunk that has been handed out and is not done. */
  const unfinished = new Set<number>();
  let next = first;
  let [ran, failed] = [0, 0];

  const report = (): void => {
    const seconds = Math.round((performance.now() - started) / 1000);
    const reached = Math.min(next, end, ...unfinished);
    const rest = reached < end ? `. To go on from here: npm run sim -- ${reached} ${end}` : "";
    console.log(`${ran - failed} passed, ${failed} failed, in ${seconds} s${rest}`);
  };
  const feedSimulator = async (): Promise<void> => {
    // Nearly everything that a seed allocates dies with it, so a larger young generation saves most collections.
    const execArgv = [...process.execArgv, "--min-semi-space-size=32", "--max-semi-space-size=32"];
    const child = fork(new URL(import.meta.url), { execArgv });
    const closed = once(child, "close");
    while (next < end) {
      const chunk = { first: next, end: Math.min(next + CHUNK, end) };
      next = chunk.end;
      unfinished.add(chunk.first);
      child.send(chunk);
      const [failures] = await Promise.race([once(child, "message"), closed]);
      if (!Array.isArray(failures))
        throw new Error(`A simulator ended in seeds ${chunk.first} to ${chunk.end - 1}`);
      for (const failure of failures) console.log(failure);
      unfinished.delete(chunk.first);
      ran += chunk.end - chunk.first;
      failed += failures.length;
    }
  };

  setInterval(report, REPORT_EVERY);
  process.on("exit", report);
  for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));
  const simulators = Math.min(availableParallelism(), Math.ceil((end - first) / CHUNK));
  await Promise.all(Array.from({ length: simulators }, feedSimulator));
  return failed === 0;
}

async function exploreDeeply(): Promise<boolean> {
  const [gate, reserving] = [await loadGate(), await loadReservingGate()];
  const bounds = [
    { ttl: 5, heartbeat: 3 },
    { ttl: 2, heartbeat: 4 },
    { ttl: 3, heartbeat: 2, maxHold: 5 },
    { ttl: 2, heartbeat: 1, isBlurred: true },
    { ttl: 4, heartbeat: 3, direct: [0, 1, 2] },
    { ttl: 2, heartbeat: 1, isBlurred: true, direct: [0, 1] },
  ];
  for (const bound of bounds) {
    for (const [name, lock] of Object.entries(locks)) {
      const { situations, steps, flaw } = explore(gate, { ...lock, ...bound }, bound.direct && reserving);
      console.log(`${name} ${JSON.stringify(bound)}: ${situations} situations, ${steps} steps`, flaw ?? "");
      if (flaw) return false;
    }
  }
  return true;
}

function run(words: string[]): Promise<boolean> {
  if (words[0] === "explore") return exploreDeeply();
  const [first = 0, end = words.length === 1 ? first + 1 : 100_000] = words.map(Number);
  if (![first, end].every(Number.isSafeInteger) || first < 0 || end <= first)
    throw new Error("Usage: npm run sim [-- first [end]], or npm run sim -- explore");
  return words.length === 1 ? replay(first) : runOnEveryCore({ first, end });
}

if (process.send) serveChunks();
else process.exit((await run(process.argv.slice(2))) ? 0 : 1);
