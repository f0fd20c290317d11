export { takeAll } from "./take-all.ts";
export { createThrottle } from "./throttle.ts";
export type {
  Allowance,
  Reservation,
  TakeOptions,
  Throttle,
  ThrottleEvent,
  ThrottleOptions,
} from "./types.ts";
