// Runs the cases in a process of its own, and prints how many passed.
import { deepStrictEqual, throws } from "node:assert";
import { cases } from "./decorator-cases.ts";

for (const run of Object.values(cases)) await run({ equal: deepStrictEqual, throws });
console.log(Object.keys(cases).length);
