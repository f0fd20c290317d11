export { memoize } from "./memoize.ts";
export { createScope, type Scope } from "./scope.ts";
export type {
  DisposeReason,
  MemoControls,
  MemoDump,
  MemoEvent,
  MemoInspection,
  Memoized,
  MemoizeOptions,
  MemoStats,
} from "./types.ts";
