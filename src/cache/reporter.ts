import { StoreError } from "../support/errors.ts";
import { emit } from "../support/events.ts";
import { keyOf } from "./ids.ts";
import type { CacheEvent, CacheStats } from "./types.ts";

type SourceOf<Type> = Extract<CacheEvent, { type: Type; source: string }>["source"];

/** Counts what happens in a cache, for `stats`, and tells `onEvent`. */
export class Reporter {
  readonly counts: Omit<CacheStats, "localSize" | "isListening"> = {
    localHits: 0,
    storeHits: 0,
    staleHits: 0,
    misses: 0,
    loads: 0,
    errors: 0,
  };
  readonly #onEvent: ((event: CacheEvent) => unknown) | undefined;

  constructor(onEvent: ((event: CacheEvent) => unknown) | undefined) {
    this.#onEvent = onEvent;
  }

  hit(id: string, source: SourceOf<"hit">): void {
    if (source === "local") this.counts.localHits++;
    else if (source === "store") this.counts.storeHits++;
    else this.counts.staleHits++;
    if (this.#onEvent) emit(this.#onEvent, { type: "hit", key: keyOf(id), source });
  }

  miss(id: string): void {
    this.counts.misses++;
    emit(this.#onEvent, { type: "miss", key: keyOf(id) });
  }

  loading(): void {
    this.counts.loads++;
  }

  loaded(id: string, duration: number): void {
    emit(this.#onEvent, { type: "loaded", key: keyOf(id), duration });
  }

  breaker(isOpen: boolean): void {
    emit(this.#onEvent, { type: "breaker", isOpen });
  }

  error(id: string, source: SourceOf<"error">, error: unknown): void {
    this.counts.errors++;
    emit(this.#onEvent, { type: "error", key: keyOf(id), source, error });
  }

  /** Reports a failure of the store, which a cache outlives. Any other error is the caller's, and is rethrown. */
  storeFailure(id: string, error: unknown): void {
    if (!(error instanceof StoreError)) throw error;
    this.error(id, "store", error);
  }
}
