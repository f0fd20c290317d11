/**
 * Frees the room of entries whose tag has been deleted. They are misses already, and most soon expire. So this is
 * only for those that would stay for long, and it needs a store that can list its keys.
 */

import { stopwatch } from "../core/clock.ts";
import { storeKey } from "../core/escape.ts";
import { emit } from "../core/events.ts";
import { inGroups } from "../core/groups.ts";
import { encodeRecord } from "../store/record.ts";
import { BLANK, type CacheRecord } from "./record.ts";
import { ALL } from "./tags.ts";
import type { Tiers } from "./tiers.ts";
import type { KnownTokens } from "./tokens.ts";

/** An entry that expires sooner than this is not purged. */
export const LONG_LIVED_MS: number = 7 * 86_400_000;
/** After deleted tags, all processes together scan a cache once in this time, and for at most 1% of all time. */
const MIN_COOLDOWN_MS = 3_600_000;
const COOLDOWN_FACTOR = 100;
const PAGE = 1000;

/** While this key is there, a deleted tag starts no scan. */
const cooldownKeyOf = ({ name }: Tiers): string => storeKey("purge", name);

export function isLongLived({ keepUntil, now }: CacheRecord): boolean {
  return keepUntil - now.latest > LONG_LIVED_MS;
}

/** Calls `visit` with each page of the keys that start with `prefix`. */
async function scan(
  { records }: Tiers,
  prefix: string,
  visit: (keys: string[]) => Promise<void>,
): Promise<void> {
  const page: string[] = [];
  for await (const key of records.session.store.list?.(prefix) ?? []) {
    if (page.push(key) === PAGE) await visit(page.splice(0));
  }
  await visit(page);
}

/** Blanks each of these records that is long-lived and `isUseless`, as a delete would. */
async function blank(
  { backgroundRecords: records }: Tiers,
  keys: string[],
  isUseless: (record: CacheRecord) => Promise<boolean>,
): Promise<void> {
  const blankOne = async (key: string): Promise<void> => {
    const record = await records.read(key);
    if (!isLongLived(record) || !(await isUseless(record))) return;
    const { epoch, parent } = record;
    await records.amend(key, record, (current) =>
      current === record ? { ...BLANK, epoch, parent } : undefined,
    );
  };
  for await (const _ of inGroups(keys, blankOne));
}

function purgeEntries(tiers: Tiers): Promise<void> {
  return scan(tiers, tiers.prefix, (keys) => {
    const known: KnownTokens = new Map();
    return blank(tiers, keys, async ({ stamps }) => !(await tiers.tokens.confirm(stamps, known)));
  });
}

/** An entry that was loaded since the `clear` may lose its token here, and is then loaded again. */
function purgeTokens(tiers: Tiers): Promise<void> {
  const { prefix } = tiers.tokens;
  const ofTags = (keys: string[]): string[] => keys.filter((key) => key !== prefix + ALL);
  return scan(tiers, prefix, (keys) => blank(tiers, ofTags(keys), async () => true));
}

/** After a `clear`. It never rejects, as that has taken effect all the same. */
export async function purgeAll(tiers: Tiers): Promise<void> {
  try {
    await purgeEntries(tiers);
    await purgeTokens(tiers);
    if (tiers.session.store.list) await tiers.session.store.delete(cooldownKeyOf(tiers));
  } catch (error) {
    tiers.report.error(ALL, "store", error);
  }
}

/**
 * After deleted tags. Entries invalidated during a cooldown are removed by the first purge after it. It never rejects.
 * A script may close its client once its delete has resolved, so the caller waits for the purge unless there is a
 * `waitUntil`.
 */
export async function purgeWithCooldown(tiers: Tiers): Promise<void> {
  const { store } = tiers.session;
  if (!store.list) return;
  const cooldownKey = cooldownKeyOf(tiers);
  const purge = async (): Promise<void> => {
    if (!(await store.setNX(cooldownKey, encodeRecord({}), MIN_COOLDOWN_MS))) return;
    const elapsed = stopwatch();
    await purgeEntries(tiers);
    const cooldown = elapsed() * COOLDOWN_FACTOR;
    if (cooldown > MIN_COOLDOWN_MS) await store.expire(cooldownKey, cooldown);
  };
  const purging = purge().catch((error) => tiers.report.error(ALL, "store", error));
  const { waitUntil } = tiers.settings;
  if (waitUntil) emit(waitUntil, purging);
  else await purging;
}
