/** Taking messages out of the bucket's stream, which unlike a delete needs no room. */
import { StoreError } from "../../src/core/errors.ts";
import type { BucketInternals, StreamConfig } from "./internals.ts";
import { NoPermission, translateError } from "./refusals.ts";

/** Erases a name up to a revision, so that a later write stays. Resolves to whether there was anything to erase. */
export async function purge(kv: BucketInternals, name: string, revision: number): Promise<boolean> {
  const range = { filter: kv.subjectForKey(name), seq: revision + 1 };
  return (await kv.jsm.streams.purge(kv.stream, range)).purged > 0;
}

/** Nothing, if the user may not see it. */
export async function configOf(kv: BucketInternals): Promise<StreamConfig | undefined> {
  try {
    return (await kv.jsm.streams.info(kv.stream)).config;
  } catch (error) {
    if (translateError(kv, error) instanceof NoPermission) return undefined;
    throw error;
  }
}

/**
 * Deletes a revision whose delete marker there was no room for. The server tests a revision before it looks for
 * room, so that one was current. Resolves to whether it still was, or to nothing if this cannot be done.
 */
export async function deleteWithoutMarker(
  kv: BucketInternals,
  name: string,
  revision: number,
): Promise<boolean | undefined> {
  const config = await configOf(kv);
  // Among replicas, a write over this revision could be on its way, and both would succeed.
  if (config?.num_replicas !== 1) return undefined;
  try {
    if (!(await purge(kv, name, revision))) return false;
  } catch (error) {
    if (translateError(kv, error) instanceof NoPermission) return undefined;
    throw error;
  }
  if (config.max_msgs_per_subject === 1) return true;
  // Where history is kept, the purge finds the revision even after it has been replaced.
  const isAbsent = await kv.get(name).then(
    (entry) => !entry,
    () => false,
  );
  if (isAbsent) return true;
  throw new StoreError(`Cannot delete from the full NATS bucket "${kv.bucket}": another write came between`, {
    outcomeUnknown: true,
  });
}
