// What a simulated process has: the library, and the means to give its store the shortcuts of a SQL store.
export * from "../../mod.ts";
export { useStore } from "../../src/store/guard.ts";
export { Guesses } from "../../src/store/guesses.ts";
export { request } from "../../src/store/request.ts";
export { shortcutsOf } from "../../src/store/shortcuts.ts";
