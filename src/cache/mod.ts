export { createCache } from "./cache.ts";
export { type CachedDecorator, type CachedOptions, cached, cachedOf } from "./decorator.ts";
export type { CacheEntryInfo } from "./inspect.ts";
export type {
  Cache,
  CacheEvent,
  CacheOptions,
  CacheStats,
  FetchOptions,
  LoadContext,
  WrapOptions,
  Wrapped,
} from "./types.ts";
