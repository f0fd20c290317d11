import type { Store } from "../store/store.ts";
import { show, withoutArguments } from "../support/checks.ts";
import { StoreError } from "../support/errors.ts";
import { emit, emitError } from "../support/events.ts";
import { logError } from "../support/log.ts";
import { keyOf } from "./ids.ts";
import type { CacheEvent, CacheStats } from "./types.ts";

type SourceOf<Type> = Extract<CacheEvent, { type: Type; source: string }>["source"];

const WHAT_FAILED = {
  store: "could not use its store",
  loader: "could not load a value",
  value: "could not use a stored value",
};

/** The arguments of a cached call may be secret. */
const shownKey = (id: string): string => (id[0] === "~" && id[1] !== "~" ? withoutArguments(id) : keyOf(id));

/** Counts what happens in a cache, for `stats`, and tells `onEvent`. Without a listener, errors are logged. */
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
  readonly #store: Store;
  readonly #name: string;

  constructor(store: Store, name: string, onEvent: ((event: CacheEvent) => unknown) | undefined) {
    this.#store = store;
    this.#name = name;
    this.#onEvent = onEvent;
  }

  hit(id: string, source: SourceOf<"hit">): void {
    if (source === "local") this.counts.localHits++;
    else if (source === "store") this.counts.storeHits++;
    else this.counts.staleHits++;
    if (this.#onEvent) emit(this.#onEvent, { type: "hit", key: shownKey(id), source });
  }

  miss(id: string): void {
    this.counts.misses++;
    emit(this.#onEvent, { type: "miss", key: shownKey(id) });
  }

  loading(): void {
    this.counts.loads++;
  }

  loaded(id: string, duration: number): void {
    emit(this.#onEvent, { type: "loaded", key: shownKey(id), duration });
  }

  breaker(isOpen: boolean): void {
    emit(this.#onEvent, { type: "breaker", isOpen });
  }

  /** For an error that no caller gets. */
  error(id: string, source: SourceOf<"error">, error: unknown): void {
    this.counts.errors++;
    const subject = `Cache ${show(this.#name)} ${WHAT_FAILED[source]}`;
    emitError(this.#onEvent, { type: "error", key: shownKey(id), source, error }, this.#store, subject);
  }

  /** For a loader's error. It is logged only if it turns out that no caller gets it: see `unheard`. */
  loadFailed(id: string, error: unknown): void {
    this.counts.errors++;
    emit(this.#onEvent, { type: "error", key: shownKey(id), source: "loader", error });
  }

  /** For an error from `loadFailed` that no caller has got, as a stale value took its place or nobody was waiting. */
  unheard(error: unknown): void {
    if (!this.#onEvent) logError(this.#store, `Cache ${show(this.#name)} ${WHAT_FAILED.loader}`, error);
  }

  /** Reports a failure of the store, which a cache outlives. Any other error is the caller's, and is rethrown. */
  storeFailure(id: string, error: unknown): void {
    if (!(error instanceof StoreError)) throw error;
    this.error(id, "store", error);
  }
}
