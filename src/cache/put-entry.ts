/**
 * A `set` that does not read its entry, for a store that runs scripts.
 *
 * It goes at once with its tags' tokens as last seen, and they are read beside it. If one had changed, what landed is a
 * miss, and gets the right stamps by a swap. That is not a second write: it is made only while the record is still ours.
 */
import { withOutcome } from "../core/faults.ts";
import { ignore } from "../core/waiting.ts";
import type { Notice } from "../local/tier.ts";
import { BLANK, type CacheRecord, type FieldsAt, type Stamp } from "./record.ts";
import type { Amendment } from "./records.ts";
import type { ScriptWriter } from "./scripted/writer.ts";
import type { Tiers } from "./tiers.ts";
import { allMatch, sameStamps } from "./tokens.ts";

/** What a `set` is to store. */
export interface Entry {
  key: string;
  tags: readonly string[];
  /** For how long the tags' tokens have to last. */
  lastsFor: number;
  /** Resolves once the value has passed its schema. */
  fieldsWith(stamps: Stamp[]): Promise<FieldsAt>;
}

/** Resolves to whether it has stored the entry. If not, nothing has landed. */
export async function putEntry(
  { tokens, session, records }: Tiers,
  writer: ScriptWriter,
  entry: Entry,
  notice: Notice,
): Promise<boolean> {
  const { key, tags, lastsFor, fieldsWith } = entry;
  const guessed = tokens.guess(tags);
  const fieldsAt = await fieldsWith(guessed ?? []);
  const known = tokens.recall();
  // If this read fails, `stamp` makes it again. That needs the clock too, which the reply to a put tells.
  const learning = tokens.learn(tags, known)?.catch(ignore);
  const stamp = (): Promise<Stamp[]> => tokens.stamp(tags, lastsFor, known);
  const withRetries = <T>(step: () => Promise<T>, outcome: { outcomeUnknown: boolean }): Promise<T> =>
    session.withRetries(step).catch((error) => Promise.reject(withOutcome(error, outcome)));

  if (!guessed) {
    await Promise.all([learning, session.store.now(key).catch(ignore)]);
    const stamps = await withRetries(stamp, { outcomeUnknown: false });
    return !!(await writer.put(key, await fieldsWith(stamps), notice));
  }

  const landed = await writer.put(key, fieldsAt, notice);
  if (!landed) return false;
  await learning;
  const confirm = async (): Promise<void> => {
    const stamps = await stamp();
    if (allMatch(landed.stamps, known)) return;
    notice.isSent = false;
    await records.amend(key, landed, restamping(landed, stamps, await fieldsWith(stamps)), notice);
  };
  await withRetries(confirm, { outcomeUnknown: true });
  return true;
}

/** A load that has begun meanwhile has kept the epoch, and loses to this as to any `set`. */
function restamping({ epoch, parent }: CacheRecord, stamps: Stamp[], fieldsAt: FieldsAt): Amendment {
  return (record, now) => {
    const isDone = !record.loadId && sameStamps(record.stamps, stamps);
    return record.epoch === epoch && !isDone ? { ...BLANK, ...fieldsAt(now), epoch, parent } : undefined;
  };
}
