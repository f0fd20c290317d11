// npm run sim                 seeds 0 to 99,999, on every core
// npm run sim -- 500 1500     seeds 500 to 1,499
// npm run sim -- 1234         replays one seed, and prints its history
import { fork } from "node:child_process";
import { once } from "node:events";
import { availableParallelism } from "node:os";
import { violations } from "./history.ts";
import { compile } from "./library.ts";
import { featureOf, simulate } from "./simulate.ts";

const words = process.argv.slice(2).map(Number);
const [first = 0, end = words.length === 1 ? first + 1 : 100_000] = words;
if (![first, end].every(Number.isSafeInteger) || end <= first)
  throw new Error("Usage: npm run sim [-- first [end]]");

async function runHere(): Promise<number> {
  const library = await compile();
  let failed = 0;
  for (let seed = first; seed < end; seed++) {
    const history = await simulate(library, seed);
    if (words.length === 1) for (const event of history) console.log(JSON.stringify(event));
    const found = violations(history);
    if (Object.keys(found).length === 0) continue;
    failed++;
    console.log(`Seed ${seed} (${featureOf(seed)}) fails. Replay it with: npm run sim -- ${seed}`, found);
  }
  return failed;
}

async function runOnEveryCore(): Promise<number> {
  const share = Math.ceil((end - first) / availableParallelism());
  const counts = Array.from({ length: Math.ceil((end - first) / share) }, async (_, at) => {
    const child = fork(
      new URL(import.meta.url),
      [first + at * share, Math.min(end, first + (at + 1) * share)].map(String),
    );
    const crashed = once(child, "close").then(() => Promise.reject(new Error("A simulator crashed")));
    return (await Promise.race([once(child, "message"), crashed]))[0] as number;
  });
  return (await Promise.all(counts)).reduce((sum, count) => sum + count);
}

if (process.send) process.send(await runHere(), () => process.exit());
else {
  const failed = await (words.length === 1 ? runHere() : runOnEveryCore());
  console.log(`${end - first - failed} passed, ${failed} failed`);
  process.exit(failed > 0 ? 1 : 0);
}
