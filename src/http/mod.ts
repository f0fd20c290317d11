/**
 * Rate limits and idempotency keys for handlers of the web's `Request` and `Response`.
 *
 * @module
 */

export { type IdempotentOptions, idempotent } from "./idempotent.ts";
export { ipKey } from "./ip-key.ts";
export { type RateLimitedOptions, rateLimited } from "./rate-limited.ts";
