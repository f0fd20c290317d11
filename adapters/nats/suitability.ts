/** The kinds of bucket that cannot be a store. Each is refused by name, where it would give a wrong answer. */

import { UnsupportedError } from "../../src/core/errors.ts";
import { evictionRefusal } from "../../src/store/durable.ts";
import { isOlder } from "../shared/versions.ts";
import { configOf } from "./erasing.ts";
import type { BucketEntry, BucketInternals, StreamConfig } from "./internals.ts";
import { NoPermission, translateError } from "./refusals.ts";

/**
 * An older cluster tests a write's expected revision before it replicates the write, and not when it applies it. So
 * several writes that are in flight together all pass (nats-server issue 4320). A single server has no such gap.
 */
export const MIN_CLUSTER_VERSION = "2.9.21";

const MIRROR = "is a mirror of another, so its reads can be stale. Use the bucket that it mirrors";
const SOURCES = "has sources, whose copies can be stale and overwrite its keys. Use one without";

function unsuitable({ bucket }: BucketInternals, verb: string, why: string): UnsupportedError {
  return new UnsupportedError(`Cannot ${verb}: the NATS bucket "${bucket}" ${why}`);
}

export function checkClusterVersion({ js }: BucketInternals): void {
  const { cluster, version = "" } = js.nc.info ?? {};
  if (cluster && isOlder(version, MIN_CLUSTER_VERSION)) {
    throw new UnsupportedError(
      `Cannot create a NATS store: this cluster runs nats-server ${version}, whose conditional writes are not atomic. Upgrade its servers to ${MIN_CLUSTER_VERSION} or later`,
    );
  }
}

async function ownConfig(kv: BucketInternals, verb: string): Promise<StreamConfig> {
  const { config } = await kv.jsm.streams.info(kv.stream);
  if (config.mirror) throw unsuitable(kv, verb, MIRROR);
  if (config.sources?.length) throw unsuitable(kv, verb, SOURCES);
  return config;
}

export async function checkForWriting(kv: BucketInternals): Promise<void> {
  // Dropping keys by their age would free a lock in the middle of its term.
  if ((await ownConfig(kv, "write")).max_age > 0) {
    throw unsuitable(kv, "write", "has a ttl, which would drop keys early. Use one without");
  }
}

/** For the features whose records must last. */
export async function checkForEviction(kv: BucketInternals): Promise<void> {
  const config = await configOf(kv);
  if (config?.discard !== "old" || (config.max_bytes <= 0 && config.max_msgs <= 0)) return;
  const setting = { is: "its stream has a limit, and discard: old", remedy: "Set discard to new" };
  throw evictionRefusal({ name: `the NATS bucket "${kv.bucket}"` }, "use the store", setting);
}

/** It takes a request only if the client was bound to the bucket without looking at it. */
export async function checkForReading(kv: BucketInternals): Promise<void> {
  if (kv.editPrefix) throw unsuitable(kv, "read", MIRROR);
  if (!kv.config) return;
  try {
    await ownConfig(kv, "read");
  } catch (error) {
    // A user who only reads has no need of the right to see the bucket's settings.
    if (!(translateError(kv, error) instanceof NoPermission)) throw error;
  }
}

/** The client keeps no note of a bucket's sources, but the server marks what came from one. */
export function checkOrigin(kv: BucketInternals, entry: BucketEntry | null): void {
  if (entry?.sm?.header?.get("Nats-Stream-Source")) throw unsuitable(kv, "read", SOURCES);
}

/** For requests that go by a subject, past the client's key codec. `sample` is a name that they use. */
export function checkKeysArePlain(kv: BucketInternals, sample: string): void {
  if (kv.encodeKey(sample) !== sample) {
    throw unsuitable(
      kv,
      "use the store",
      "has a key codec. Open it without one: the store escapes keys itself",
    );
  }
}
