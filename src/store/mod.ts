export { type MemoryStoreOptions, memoryStore } from "./memory.ts";
export { type MigrationOptions, migratingStore } from "./migration.ts";
export type { ClockBounds, Store, Subscriber } from "./store.ts";
export type { StoreEvent } from "./store-event.ts";
