/**
 * Stores for Cloudflare Workers, on Durable Objects and on D1.
 *
 * @module
 */
export { type D1Binding, d1Store } from "./cloudflare/d1.ts";
export {
  type DurableObjectBinding,
  type DurableObjectStoreOptions,
  durableObjectStore,
} from "./cloudflare/durable-object.ts";
export { OncelyObject } from "./cloudflare/object.ts";
export type { ClientSource, StoreOptions } from "./shared/adapter.ts";
