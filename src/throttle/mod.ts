export { createThrottle } from "./throttle.ts";
export type { Allowance, Throttle, ThrottleOptions } from "./types.ts";
