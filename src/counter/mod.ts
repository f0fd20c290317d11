export { createCounter } from "./counter.ts";
export type { Counter, CounterBatch, CounterEvent, CounterOptions } from "./types.ts";
