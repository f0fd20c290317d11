import { settles } from "../../src/support/alarm.ts";
import { LimitError, UnsupportedError } from "../../src/support/errors.ts";
import type { Line } from "../shared/subscriptions.ts";
import { decoder, encoder } from "../shared/text.ts";
import { WRONG_REVISION, withAtomicWrites } from "./clustered-writes.ts";
import { withOwnDeadlines } from "./deadlines.ts";
import { type BucketInternals, overlay } from "./internals.ts";

/** Newer servers answer so while another write to the subject is being replicated. */
const WRITE_IN_FLIGHT = 10164;
const MESSAGE_TOO_LARGE = 10054;
const LOOK_FOR_CLOSE = 100;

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

/** The same bucket, but read from the stream's leader: a direct get may come from a lagging replica. */
export function adoptBucket(kv: object): BucketInternals | undefined {
  const claimed = kv as BucketInternals;
  if (!claimed.subjectForKey || !claimed.jsm) return undefined;
  refuseOldClient(claimed);
  return withAtomicWrites(withOwnDeadlines(overlay(claimed, { direct: false })));
}

/** Refuses a bucket that drops keys by their age, which would free a lock in the middle of its term. */
export async function checkKeepsKeys(kv: BucketInternals): Promise<void> {
  if ((await kv.jsm.streams.info(kv.stream)).config.max_age > 0) {
    throw new UnsupportedError(
      `Cannot write: the NATS bucket "${kv.bucket}" has a ttl, which would drop keys early. Use one without`,
    );
  }
}

/** Resolves to nothing if the write lost to another revision. */
export async function unlessConflict<T>(write: Promise<T>): Promise<T | undefined> {
  try {
    return await write;
  } catch (error) {
    const { api_error, code, message } = error as {
      api_error?: { err_code: number };
      code?: number;
      message: string;
    };
    const reason = api_error?.err_code ?? code ?? 0;
    if (reason === WRONG_REVISION || reason === WRITE_IN_FLIGHT) return undefined;
    if (reason === MESSAGE_TOO_LARGE || /max_payload/i.test(message)) {
      throw new LimitError("Cannot write: the value is over the size limit of the NATS server or bucket");
    }
    throw error;
  }
}

/** The names in the bucket that match a filter, delete markers included. */
export async function namesIn(kv: BucketInternals, filter: string): Promise<string[]> {
  const subjects_filter = kv.subjectForKey(filter);
  const { state } = await kv.jsm.streams.info(kv.stream, { subjects_filter });
  return Object.keys(state.subjects ?? {}).map((subject) =>
    subject.slice(subjects_filter.length - filter.length),
  );
}

/** Erases a name up to a revision, so that a write made since then stays. */
export function purge(kv: BucketInternals, name: string, revision: number): Promise<unknown> {
  return kv.jsm.streams.purge(kv.stream, { filter: kv.subjectForKey(name), seq: revision + 1 });
}

/** The client never settles a flush that is under way when its connection closes. */
async function flush({ js: { nc } }: BucketInternals): Promise<void> {
  const flushing = nc.flush();
  if (await settles(flushing, LOOK_FOR_CLOSE, () => nc.isClosed())) return flushing;
  throw new Error("The connection has been closed");
}

export function announce(kv: BucketInternals, name: string, message: string): Promise<void> {
  kv.js.nc.publish(`oncely.${kv.bucket}.${name}`, encoder.encode(message));
  return flush(kv);
}

/** Hears what `announce` sends, on the user's own connection, until that closes or reconnects. */
export function lineOver(
  kv: BucketInternals,
  nameOf: (channel: string) => Promise<string>,
  onBroken: () => void,
): Line {
  const { nc } = kv.js;
  const identity = (): string => `${nc.info?.server_id} ${nc.info?.client_id}`;
  const opened = identity();
  const active = new Set<{ unsubscribe(): void }>();
  return {
    async listen(channel, onMessage) {
      const subscription = nc.subscribe(`oncely.${kv.bucket}.${await nameOf(channel)}`, {
        callback: (error, message) => (error ? onBroken() : onMessage(decoder.decode(message.data))),
      });
      active.add(subscription);
      await flush(kv);
      return () => active.delete(subscription) && subscription.unsubscribe();
    },
    isSound: () => !nc.isClosed() && nc.protocol.connected && identity() === opened,
    close() {
      for (const subscription of active) subscription.unsubscribe();
    },
  };
}
