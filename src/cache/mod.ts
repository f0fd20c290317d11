export { createCache } from "./cache.ts";
export { type Codec, defaultCodec, rawCodec } from "./codec.ts";
export { type CachedDecorator, type CachedOptions, cached, cachedOf } from "./decorator.ts";
export { createMap } from "./map/map.ts";
export type { MapEntry, MapOptions, PersistentMap } from "./map/types.ts";
export type {
  Cache,
  CacheEvent,
  CacheOptions,
  CacheStats,
  FetchOptions,
  LoadContext,
  LocalOptions,
  StandardSchema,
  WrapOptions,
  Wrapped,
} from "./types.ts";
