// What a simulated process has: the library, and the means to give its store the port of a SQL store.
export * from "../../mod.ts";
export { Guesses } from "../../src/store/guesses.ts";
export { createStore } from "../../src/store/session-of.ts";
