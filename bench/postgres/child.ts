// Runs the races as a bundle, in a process that nothing else has warmed.
import { input, say } from "../../test/fixtures/child.ts";
import { closeClients } from "./contenders.ts";
import { contendedLock, freeLocks, hits } from "./races.ts";

const { url, names } = input() as { url: string; names: (keyof typeof races)[] };
const races = { freeLocks, contendedLock, hits };
for (const name of names) {
  for (const race of await races[name](url)) say(race);
  await closeClients();
}
