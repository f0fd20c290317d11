export { lazy } from "./lazy.ts";
export type { Lazy, LazyOptions } from "./types.ts";
