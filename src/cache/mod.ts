export { createCache } from "./cache.ts";
export { type CachedDecorator, type CachedOptions, cached, cachedOf } from "./decorator.ts";
export type {
  Cache,
  CacheEntryInfo,
  CacheEvent,
  CacheOptions,
  CacheStats,
  FetchOptions,
  LoadContext,
  WrapOptions,
  Wrapped,
} from "./types.ts";
