// Runs one part of the benchmark as a bundle, in a process that nothing else has warmed or filled.
import { input, say } from "../../test/fixtures/child.ts";
import { closeClients, contenders } from "./contenders.ts";
import { hits } from "./hits.ts";
import { mapCosts } from "./map.ts";
import { memory } from "./memory.ts";
import { roundTrips } from "./round-trips.ts";

const parts = { hits, roundTrips, memory, mapCosts, names: () => Object.keys(contenders) };
const [part, ...args] = input() as [keyof typeof parts, string, string];
say({ result: await parts[part](...args) });
await closeClients();
