/** Taking messages out of the bucket's stream, which unlike a delete needs no room. */
import { StoreError } from "../../src/core/errors.ts";
import { isOlder } from "../shared/versions.ts";
import type { BucketInternals, StreamConfig } from "./internals.ts";
import { answerIn, Code, explained, NoPermission } from "./refusals.ts";

/** Erases a name up to a revision, so that a write made since then stays. */
type Erase = (name: string, revision: number) => Promise<unknown>;

/** Resolves to whether there was anything to erase. */
async function purge(kv: BucketInternals, name: string, revision: number): Promise<boolean> {
  const range = { filter: kv.subjectForKey(name), seq: revision + 1 };
  return (await kv.jsm.streams.purge(kv.stream, range)).purged > 0;
}

/** Nothing, if the user may not see it. */
export async function configOf(kv: BucketInternals): Promise<StreamConfig | undefined> {
  try {
    return (await kv.jsm.streams.info(kv.stream)).config;
  } catch (error) {
    if (explained(kv, error) instanceof NoPermission) return undefined;
    throw error;
  }
}

/**
 * A replica older than 2.9.18 that replays its log after a crash takes the purge of one name for a purge of all.
 * So there a message is deleted by its number, where that is allowed and brings no earlier value to light.
 */
export async function eraserFor(kv: BucketInternals): Promise<Erase> {
  const { cluster, version = "" } = kv.js.nc.info ?? {};
  const config = cluster && isOlder(version, "2.9.18") ? await configOf(kv) : undefined;
  let goesByNumber =
    !!config && config.num_replicas > 1 && config.max_msgs_per_subject === 1 && !config.deny_delete;

  return async (name, revision) => {
    if (!goesByNumber) return purge(kv, name, revision);
    try {
      return await kv.jsm.streams.deleteMessage(kv.stream, revision, false);
    } catch (error) {
      const { code, description = "" } = answerIn(error) ?? {};
      const isGone =
        code === Code.noSuchMessage || (code === Code.deleteFailed && /no message/.test(description));
      if (isGone) return false;
      if (!(explained(kv, error) instanceof NoPermission)) throw error;
      goesByNumber = false;
      return purge(kv, name, revision);
    }
  };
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
    if (explained(kv, error) instanceof NoPermission) return undefined;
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
