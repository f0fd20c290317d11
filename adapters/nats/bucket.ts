import { UnsupportedError } from "../../src/core/errors.ts";
import { withOwnDeadlines } from "./deadlines.ts";
import { type BucketInternals, clientError, overlay } from "./internals.ts";
import { apiErrorIn, Code, denialIn, translateError } from "./refusals.ts";
import { checkClusterVersion } from "./suitability.ts";

/**
 * An old client's `delete` takes only a key, and so ignores the revision that makes it conditional: a late
 * release would free the next holder's lock. The version cannot tell, as `nats.ws` has numbers of its own.
 */
function refuseOldClient(kv: BucketInternals): void {
  if (kv.delete.length === 1) {
    throw new UnsupportedError(
      "Cannot create a NATS store: this client is too old to delete a key by its revision. Use nats 2.29 or later, or @nats-io/kv",
    );
  }
}

/** The same bucket, but if it is not there a read fails. `nats` would say that the key is not. */
function withStrictReads(kv: BucketInternals): BucketInternals {
  const { streams } = kv.jsm;
  const getMessage = (stream: string, query: object): Promise<unknown> =>
    streams.getMessage(stream, query).catch((error) => Promise.reject(translateError(kv, error)));
  return overlay(kv, { jsm: overlay(kv.jsm, { streams: overlay(streams, { getMessage }) }) });
}

/** The same bucket, but read from the stream's leader: a direct get may come from a lagging replica. */
export function adoptBucket(kv: object): BucketInternals | undefined {
  const claimed = kv as BucketInternals;
  if (!claimed.subjectForKey || !claimed.jsm) return undefined;
  refuseOldClient(claimed);
  checkClusterVersion(claimed);
  return withStrictReads(withOwnDeadlines(overlay(claimed, { direct: false })));
}

/** Resolves to nothing if the write lost to another revision. */
export async function unlessConflict<T>(write: Promise<T>): Promise<T | undefined> {
  try {
    return await write;
  } catch (error) {
    const code = apiErrorIn(error)?.code;
    if (code === Code.wrongRevision || code === Code.writeInFlight) return undefined;
    // Being denied the reply does not stop the write, so that is no refusal.
    const denial = denialIn(error);
    if (denial && denial.operation !== "publish") {
      throw clientError(
        `No permission to subscribe to "${denial.subject}"`,
        "no permission to hear its reply",
      );
    }
    throw error;
  }
}
