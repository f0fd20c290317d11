// npm run chaos [-- part of a scenario's name [rounds]]

import { drills } from "./drills.ts";
import { storm } from "./fixtures/storm.ts";
import { allScenarios } from "./scenarios.ts";

const [wanted = "", rounds = "6"] = process.argv.slice(2);
const known = Object.keys({ ...allScenarios, ...drills });
const names = known.filter((name) => name.includes(wanted));
if (names.length === 0) throw new Error(`The scenarios are:\n${known.join("\n")}`);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

let failures = 0;
for (const name of names) {
  const play = drills[name] ?? ((count: number) => storm(name, count));
  const { history, events = history.length, failed, excused = {} } = await play(Math.min(Number(rounds), 20));
  console.log(`${name}: ${events} events`);
  for (const [check, what] of Object.entries(excused)) console.log(`  as documented, ${check}: ${what}`);
  for (const [check, what] of Object.entries(failed)) console.log(`  FAILED ${check}: ${what}`);
  if (Object.keys(failed).length > 0) failures++;
}
console.log(`${names.length - failures} passed, ${failures} failed`);
process.exit(failures > 0 ? 1 : 0);
