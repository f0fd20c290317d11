// npm run chaos [-- part of a scenario's name [rounds]]

import { storm } from "./fixtures/storm.ts";
import { allScenarios } from "./scenarios.ts";

const [wanted = "", rounds = "6"] = process.argv.slice(2);
const names = Object.keys(allScenarios).filter((name) => name.includes(wanted));
if (names.length === 0) throw new Error(`The scenarios are:\n${Object.keys(allScenarios).join("\n")}`);
for (const signal of ["SIGINT", "SIGTERM"]) process.on(signal, () => process.exit(1));

let failures = 0;
for (const name of names) {
  const { history, failed, excused } = await storm(name, Math.min(Number(rounds), 20));
  console.log(`${name}: ${history.length} events`);
  for (const [check, what] of Object.entries(excused)) console.log(`  as documented, ${check}: ${what}`);
  for (const [check, what] of Object.entries(failed)) console.log(`  FAILED ${check}: ${what}`);
  if (Object.keys(failed).length > 0) failures++;
}
console.log(`${names.length - failures} passed, ${failures} failed`);
process.exit(failures > 0 ? 1 : 0);
