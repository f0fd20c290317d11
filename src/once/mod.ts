export { createOnce } from "./once.ts";
export type {
  Once,
  OnceContext,
  OnceEvent,
  OnceOptions,
  OnceResult,
  OnceRunOptions,
  OnceStatus,
} from "./types.ts";
