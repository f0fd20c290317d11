/** What the store said about a key, and what a `fetch` does about it. Everything here is pure. */
import type { Moment } from "../local/tier.ts";
import type { Found } from "./found.ts";
import type { CacheSettings } from "./options.ts";
import { type CacheRecord, hasLiveLease, type StoredValue } from "./record.ts";
import type { KnownTokens } from "./tokens.ts";

/** A value that the store had. */
export interface StoredHit {
  found: Found;
  /** How long ago it expired: negative while it is fresh. */
  overdue: number;
  isDueForRefresh: boolean;
}

/** The answers to requests that were sent after `asOf`. */
export interface Lookup {
  asOf: Moment;
  tokens: KnownTokens;
  /** Nothing if the store could not be read. */
  record?: CacheRecord;
  /**
   * Whether the record's stamps match the tokens, and it has the call's tags and fits its signature. If not, neither
   * its value nor its lease counts.
   */
  isCurrent: boolean;
  /** Whether it would be current, but for a tag that the call names. */
  lacksTag?: boolean;
  /** Where the call has to look instead, as the record is in use for another signature. */
  variantId?: string;
  hit?: StoredHit;
  /** Why the store could not be read, if it was asked. */
  failure?: unknown;
}

/** Whether a load is under way in some process. */
export function isLeased({ record, isCurrent }: Lookup): boolean {
  return isCurrent && !!record && hasLiveLease(record);
}

/** When a value is due for a refresh. That is never before half of its ttl has passed. */
export function refreshTime({ freshUntil, ttl }: StoredValue, { refreshAhead }: CacheSettings): number {
  return ttl === Infinity ? Infinity : freshUntil - Math.min(refreshAhead, ttl / 2);
}

/** Whether a caller may take the result of a load that it finds under way. */
export type Standing =
  /** Nothing has changed the key since it began, so the caller may take its result, however old. */
  | "vouched"
  /** It called its loader before the caller began, and the key may have changed in between. */
  | "outdated"
  /** It had not called its loader by then. The caller may take a result from after it began. */
  | "unproven";

export interface Situation<Running> {
  lookup: Lookup;
  isForced: boolean;
  /** The load that this process has under way for the key. */
  running: Running | undefined;
  standing: Standing | undefined;
  /** Whether the key's loads are paused, after failing. */
  isBackingOff: boolean;
}

export type Decision<Running> =
  /** Serve the stored value. */
  | { action: "hit"; hit: StoredHit }
  /** Serve the stored value, and load in the background. */
  | { action: "refresh"; hit: StoredHit }
  /** Wait for the load that this process has under way. */
  | { action: "join"; running: Running }
  /** Start a load, which may itself wait for another process's, and wait for it. */
  | { action: "lead" };

export function decide<Running>(situation: Situation<Running>, settings: CacheSettings): Decision<Running> {
  const { lookup, isForced, running, standing, isBackingOff } = situation;
  const { hit } = lookup;
  if (isForced) return { action: "lead" };
  if (hit && hit.overdue < settings.staleWhileRevalidate) {
    const isLoading = !!running || isLeased(lookup);
    return hit.isDueForRefresh && !isLoading && !isBackingOff
      ? { action: "refresh", hit }
      : { action: "hit", hit };
  }
  if (hit && isBackingOff && hit.overdue < settings.staleIfError) return { action: "hit", hit };
  return running && standing !== "outdated" ? { action: "join", running } : { action: "lead" };
}
