/** What the store has for one key of a cache. It neither loads, decodes nor counts as a hit or a miss. */
import { hasLiveLease } from "./record.ts";
import { userTagsOf } from "./tags.ts";
import type { Tiers } from "./tiers.ts";
import { tagsOf } from "./tokens.ts";
import type { CacheEntryInfo } from "./types.ts";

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
