/** What the store has for one key of a cache. It neither loads, decodes nor counts as a hit or a miss. */
import { hasLiveLease } from "./record.ts";
import { userTagsOf } from "./tags.ts";
import type { Tiers } from "./tiers.ts";
import { tagsOf } from "./tokens.ts";

/**
 * One key of a cache as the store has it, from `inspect(key)`. Only `state` and `tags` are there without a value.
 *
 * @example
 * ```ts
 * import { type CacheEntryInfo, createCache, memoryStore } from "oncely";
 *
 * const users = createCache(memoryStore(), "users");
 * await users.set(7, "Ada", { tags: ["team:1"] });
 * const { state, tags }: CacheEntryInfo = await users.inspect(7);
 * console.log(state, tags[0]); // fresh team:1
 * ```
 */
export interface CacheEntryInfo {
  /**
   * `"stale"` has expired, and is kept for `staleWhileRevalidate` or `staleIfError`. `"loading"` has no fresh value, and
   * a process is running its loader. A value that has been invalidated is `"missing"`.
   */
  state: "fresh" | "stale" | "loading" | "missing";
  /** The milliseconds since the value was stored. Absent for a `ttl` of `Infinity`, which keeps no such time. */
  age?: number;
  /** The milliseconds for which the value stays fresh. It is negative once it has expired. */
  expiresIn?: number;
  /** The tags of the value or of its load. */
  tags: string[];
  /** The size of the encoded value, in UTF-8. */
  bytes?: number;
}

export async function inspect(
  { session, records, tokens, prefix }: Tiers,
  id: string,
): Promise<CacheEntryInfo> {
  const { record, isCurrent } = await session.withRetries(async () => {
    const record = await records.read(prefix + id);
    return { record, isCurrent: await tokens.confirm(record.stamps, new Map()) };
  });
  if (record.error) throw record.error;
  const { value, now, keepUntil, stamps } = record;
  const isKept = !!value && keepUntil > now.earliest;
  const isLoading = hasLiveLease(record);
  if (!isCurrent || !(isKept || isLoading)) return { state: "missing", tags: [] };
  const tags = userTagsOf(tagsOf(stamps));
  if (!isKept) return { state: "loading", tags };
  const expiresIn = Math.ceil(value.freshUntil - now.earliest);
  return {
    state: expiresIn > 0 ? "fresh" : isLoading ? "loading" : "stale",
    ...(value.ttl < Infinity && { age: Math.max(0, value.ttl - expiresIn) }),
    expiresIn,
    tags,
    bytes: new TextEncoder().encode(value.body).length,
  };
}
