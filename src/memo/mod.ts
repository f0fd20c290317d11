export { type MemoDecorator, memo, memoizeMethods } from "./decorator.ts";
export { getOrCompute } from "./get-or-compute.ts";
export { lazy } from "./lazy.ts";
export type { Lazy, LazyOptions } from "./lazy-types.ts";
export { type MembersControls, type MembersDump, memoOf, resetMemos } from "./memo-of.ts";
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
