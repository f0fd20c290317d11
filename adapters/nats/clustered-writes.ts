/**
 * Makes conditional writes atomic on a cluster older than 2.9.21.
 *
 * Those servers test an expected revision other than 0 before a write is replicated and not when it is applied,
 * so several writes that are in flight together all pass (nats-server issue 4320). Message ids, though, are
 * tested when applied. So each write over a revision takes an id made from that revision, and all but the first
 * are dropped as duplicates. For that to hold, no write may go without a revision.
 *
 * It does not make those servers safe to crash. One that replays its log forgets the writes that it dropped, and
 * applies as many others again: see test/chaos/nats-replay.ts. No client can have atomic writes without such drops.
 */
import { isOlder } from "../shared/versions.ts";
import { type BucketInternals, clientError, overlay } from "./internals.ts";
import { Code } from "./refusals.ts";

const EXPECTED = "Nats-Expected-Last-Subject-Sequence";

function isAffected({ js }: BucketInternals): boolean {
  const { cluster, version = "" } = js.nc.info ?? {};
  return !!cluster && isOlder(version, "2.9.21");
}

/** The same bucket, with safe writes. */
export function withAtomicWrites(kv: BucketInternals): BucketInternals {
  if (!isAffected(kv)) return kv;
  const conflict = (): Promise<never> => Promise.reject(clientError("wrong revision", Code.wrongRevision));
  const publish: BucketInternals["js"]["publish"] = async (subject, data, options) => {
    const revision = Number(options.headers?.get(EXPECTED));
    const ack = await kv.js.publish(
      subject,
      data,
      revision ? { ...options, msgID: `oncely-${revision}` } : options,
    );
    return ack.duplicate ? conflict() : ack;
  };
  const inner = overlay(kv, { js: overlay(kv.js, { publish }) });

  const put: BucketInternals["put"] = async (name, data, options) => {
    if (options?.previousSeq) return inner.put(name, data, options);
    // A create reads first too: sent blindly, it could slip in between a purge and a write over what was purged.
    const previousSeq = (await kv.get(name))?.revision ?? 0;
    return previousSeq && options?.previousSeq === 0 ? conflict() : inner.put(name, data, { previousSeq });
  };
  return overlay(inner, { put });
}
