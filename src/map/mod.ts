export { createMap } from "./map.ts";
export type { MapEntry, MapOptions, PersistentMap } from "./types.ts";
