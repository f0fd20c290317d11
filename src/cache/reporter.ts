import { show } from "../core/checks.ts";
import { StoreError } from "../core/errors.ts";
import { emit, emitError } from "../core/events.ts";
import { logError } from "../core/log.ts";
import { type Site, siteOf } from "../store/monitor.ts";
import type { Session } from "../store/session.ts";
import { labelOf } from "./ids.ts";
import type { CallSettings } from "./options.ts";
import type { CacheEvent, CacheStats } from "./types.ts";

type SourceOf<Type> = Extract<CacheEvent, { type: Type; source: string }>["source"];

const WHAT_FAILED = {
  store: "could not use its store",
  loader: "could not load a value",
  value: "could not use a stored value",
};

/**
 * Counts what happens in a cache, for `stats`, and tells `onEvent`. Without a listener, errors are logged. Each `key`
 * is from `labelOf`.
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
  readonly site: Site;
  readonly #onEvent: ((event: CacheEvent) => unknown) | undefined;
  readonly #session: Session;
  #wasBreakerOpen = false;

  constructor(session: Session, name: string, onEvent: ((event: CacheEvent) => unknown) | undefined) {
    this.#session = session;
    this.site = siteOf(session.store, "cache", name);
    this.#onEvent = onEvent;
  }

  /** This one makes the label itself, as most caches have no listener to want it. */
  localHit(id: string, call: CallSettings): void {
    this.counts.localHits++;
    this.site.monitor.observer?.lookup(this.site, "local");
    if (this.#onEvent) emit(this.#onEvent, { type: "hit", key: labelOf(id, call), source: "local" });
  }

  hit(key: string, source: "store" | "stale"): void {
    if (source === "store") this.counts.storeHits++;
    else this.counts.staleHits++;
    this.site.monitor.observer?.lookup(this.site, source);
    if (this.#onEvent) emit(this.#onEvent, { type: "hit", key, source });
  }

  miss(key: string): void {
    this.counts.misses++;
    this.site.monitor.observer?.lookup(this.site, "miss");
    emit(this.#onEvent, { type: "miss", key });
  }

  loading(): void {
    this.counts.loads++;
  }

  loaded(key: string, duration: number): void {
    emit(this.#onEvent, { type: "loaded", key, duration });
  }

  /** Tells of a change in the store's breaker since this cache last looked. */
  breaker(): void {
    const { isOpen } = this.#session.breaker;
    if (isOpen === this.#wasBreakerOpen) return;
    this.#wasBreakerOpen = isOpen;
    emit(this.#onEvent, { type: "breaker", isOpen });
  }

  /** For an error that no caller gets. */
  error(key: string, source: SourceOf<"error">, error: unknown): void {
    this.counts.errors++;
    this.site.monitor.observer?.error(this.site, error);
    const subject = `Cache ${show(this.site.name)} ${WHAT_FAILED[source]}`;
    emitError(this.#onEvent, { type: "error", key, source, error }, this.#session, subject);
  }

  /** For a loader's error. It is logged only if it turns out that no caller gets it: see `unhandled`. */
  loadFailed(key: string, error: unknown): void {
    this.counts.errors++;
    emit(this.#onEvent, { type: "error", key, source: "loader", error });
  }

  /** For an error from `loadFailed` that no caller has got, as a stale value took its place or nobody was waiting. */
  unhandled(error: unknown): void {
    this.site.monitor.observer?.error(this.site, error);
    if (!this.#onEvent) logError(this.#session, `Cache ${show(this.site.name)} ${WHAT_FAILED.loader}`, error);
  }

  /** Reports a failure of the store, which a cache outlives. Any other error is the caller's, and is rethrown. */
  storeFailure(key: string, error: unknown): void {
    if (!(error instanceof StoreError)) throw error;
    this.error(key, "store", error);
  }
}
