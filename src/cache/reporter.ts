import type { Store } from "../store/store.ts";
import { show } from "../support/checks.ts";
import { type LimitError, StoreError } from "../support/errors.ts";
import { emit } from "../support/events.ts";
import { warn, warnOnce } from "../support/warnings.ts";
import { keyOf } from "./ids.ts";
import type { CacheEvent, CacheStats } from "./types.ts";

type SourceOf<Type> = Extract<CacheEvent, { type: Type; source: string }>["source"];

/** The stores that need no warning: they have held a value, or have had theirs. */
const accountedFor = /* @__PURE__ */ new WeakSet<Store>();

/** A client's message may go on to quote the command, and with it a value. */
function reasonOf(error: unknown): string {
  const { message, cause } = Object(error) as Partial<Error>;
  const [detail] = /^[^\n"'`[{]{1,200}/.exec(Object(cause).message ?? "") ?? [];
  return detail ? `${message} (${detail.trim()})` : `${message}`;
}

/**
 * Counts what happens in a cache, for `stats`, and tells `onEvent`. Without a listener, what would keep the
 * cache from ever working goes to the console, once.
 */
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
  readonly #advised = new Set<string>();

  constructor(store: Store, name: string, onEvent: ((event: CacheEvent) => unknown) | undefined) {
    this.#store = store;
    this.#name = name;
    this.#onEvent = onEvent;
  }

  hit(id: string, source: SourceOf<"hit">): void {
    if (source === "local") this.counts.localHits++;
    else if (source === "store") this.counts.storeHits++;
    else this.counts.staleHits++;
    if (source !== "local") this.storeWorks();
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
    if (source !== "store" || this.#onEvent || !(error instanceof StoreError)) return;
    if (accountedFor.has(this.#store)) return;
    accountedFor.add(this.#store);
    warn(
      `Cache ${show(this.#name)} is not caching: ${reasonOf(error)}. Give it an onEvent to hear of each failure`,
    );
  }

  storeWorks(): void {
    accountedFor.add(this.#store);
  }

  /** A loaded value did not fit in the store. */
  tooLarge(id: string, error: LimitError): void {
    this.error(id, "store", error);
    if (!this.#onEvent)
      warnOnce(
        `Cache ${show(this.#name)} loaded a value that is too large for its store, and did not cache it`,
      );
  }

  /** Tells of a likely mistake in the program, once. */
  advise(id: string, source: SourceOf<"error">, advice: string): void {
    if (this.#advised.has(advice)) return;
    this.#advised.add(advice);
    const message = `In cache ${show(this.#name)}, ${advice}`;
    if (this.#onEvent) this.error(id, source, new TypeError(message));
    else warnOnce(message);
  }

  /** Reports a failure of the store, which a cache outlives. Any other error is the caller's, and is rethrown. */
  storeFailure(id: string, error: unknown): void {
    if (!(error instanceof StoreError)) throw error;
    this.error(id, "store", error);
  }
}
