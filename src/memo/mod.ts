export { getOrCompute } from "./get-or-compute.ts";
export { type MemoDecorator, memo } from "./members/decorator.ts";
export { type MembersControls, type MembersDump, memoOf, resetMemos } from "./members/memo-of.ts";
export { memoizeMethods } from "./members/memoize-methods.ts";
export { memoize } from "./memoize.ts";
export { createScope } from "./scope.ts";
export type {
  DisposeReason,
  MemberEvent,
  MemoControls,
  MemoDump,
  MemoEvent,
  MemoInspection,
  Memoized,
  MemoizeOptions,
  MemoStats,
  Scope,
} from "./types.ts";
