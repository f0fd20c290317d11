/**
 * A store on a NATS KV bucket, from `nats` or `@nats-io/kv`.
 *
 * @module
 */
import { guard } from "../src/store/guard.ts";
import { decodeRecord, encodeRecord, unreadable } from "../src/store/record.ts";
import { request } from "../src/store/request.ts";
import type { Store } from "../src/store/store.ts";
import { flag } from "../src/support/checks.ts";
import { monotonic } from "../src/support/clock.ts";
import { type Duration, positiveDuration } from "../src/support/duration.ts";
import { inGroups } from "../src/support/groups.ts";
import { ignore } from "../src/support/waiting.ts";
import {
  adoptBucket,
  announce,
  checkKeepsKeys,
  lineOver,
  namesIn,
  purge,
  unlessConflict,
} from "./nats/bucket.ts";
import type { BucketEntry } from "./nats/internals.ts";
import { filterOf, isHashed, keyOf, nameOf, token } from "./nats/subjects.ts";
import {
  type ClientSource,
  connect,
  ONE_MEGABYTE,
  readSettings,
  type StoreOptions,
} from "./shared/adapter.ts";
import { overRevisions, type Seen } from "./shared/revisions.ts";
import { serverClock } from "./shared/server-clock.ts";
import { subscriptions } from "./shared/subscriptions.ts";
import { decoder, encoder, pack, unpack } from "./shared/text.ts";

export type { ClientSource, StoreOptions };

/**
 * A KV bucket from `nats` or `@nats-io/kv`. It must have no ttl and no codec of its own.
 *
 * @example
 * ```ts
 * import { connect } from "nats";
 * import type { NatsBucket } from "oncely/nats";
 *
 * const connection = await connect({ servers: process.env.NATS_URL });
 * const bucket: NatsBucket = await connection.jetstream().views.kv("oncely");
 * await connection.close();
 * ```
 */
export interface NatsBucket {
  get(key: string): Promise<unknown>;
  update(key: string, data: Uint8Array, revision: number): Promise<number>;
}

/**
 * The options of `natsStore`.
 *
 * @example
 * ```ts
 * import type { NatsStoreOptions } from "oncely/nats";
 *
 * const sweptByCron: NatsStoreOptions = { sweepInterval: Infinity };
 * ```
 */
export interface NatsStoreOptions extends StoreOptions {
  /** Whether to publish and subscribe on `oncely.<bucket>.>`. Without, waiters poll. Default: true. */
  notifications?: boolean;
  /** How often one of the processes that write runs `sweep()` in the background. Default: 10 minutes. */
  sweepInterval?: Duration;
}

/** Expiry lives in the value, as servers before 2.11 have none per key. A hashed name carries its key. */
interface Header {
  expires?: number;
  key?: string;
}

/** No key's name is a single token, so this one is free for reading the server's clock. */
const CLOCK = "oncely-clock";

/**
 * A store on NATS KV. Expired values and delete markers stay in the bucket until `sweep()` clears them,
 * which needs the right to purge its stream.
 *
 * @example
 * ```ts
 * import { connect } from "nats";
 * import { createLock } from "oncely";
 * import { natsStore } from "oncely/nats";
 *
 * const connection = await connect({ servers: process.env.NATS_URL });
 * const store = natsStore(connection.jetstream().views.kv("oncely"));
 * await createLock(store, "report").run(() => console.log("one at a time"));
 * await connection.close();
 * ```
 */
export function natsStore(bucket: ClientSource<NatsBucket>, options?: NatsStoreOptions): Store {
  const settings = readSettings({ name: "NATS", maxValueBytes: ONE_MEGABYTE }, options, {
    notifications: flag,
    sweepInterval: positiveDuration,
  });
  const { notifications = true, sweepInterval = 600_000 } = settings;
  const use = connect(settings, bucket, "a KV bucket from nats or @nats-io/kv", adoptBucket);
  const root = token(settings.prefix);
  let sweepAt: number | undefined;
  // The bucket is checked once, at the first write, and again only if that failed.
  const useForWriting = connect(
    settings,
    () => use((kv) => checkKeepsKeys(kv).then(() => kv)),
    "a bucket",
    (kv) => kv,
  );

  // The server stamps each write with its time.
  const clock = serverClock(
    () =>
      use(async (kv) => {
        await kv.js.publish(kv.subjectForKey(CLOCK, true), new Uint8Array(), {});
        return ((await kv.get(CLOCK)) as BucketEntry).created.getTime();
      }),
    1,
  );

  const open = async (name: string, entry: BucketEntry | null): Promise<Seen<number> & Header> => {
    const revision = entry?.revision ?? 0;
    if (entry?.operation !== "PUT") return { value: undefined, revision };
    const text = decoder.decode(entry.value);
    const end = text.indexOf("\n");
    if (end < 0) throw unreadable(name, text);
    const { key, expires } = decodeRecord(name, text.slice(0, end), (header: Header) =>
      (header.expires ?? 1) > 0 ? header : undefined,
    );
    const value = unpack(text.slice(end + 1));
    if (expires === undefined) return { value, revision, key };
    const { earliest, latest } = await clock();
    return {
      value: expires > earliest ? value : undefined,
      revision,
      key,
      safeUntil: monotonic() + expires - latest,
    };
  };

  /** Visits every name that may start with `prefix`, a few at a time. */
  async function* scan<T>(prefix: string, visit: (name: string, seen: Seen<number> & Header) => Promise<T>) {
    const step = <R>(send: () => Promise<R>): Promise<R> => request(settings, "list", prefix, send);
    const names = await step(() => use((kv) => namesIn(kv, filterOf(root, prefix))));
    const candidates = names.filter((name) => isHashed(name) || keyOf(name).startsWith(prefix));
    const read = (name: string): Promise<T> =>
      step(() => use(async (kv) => visit(name, await open(name, await kv.get(name)))));
    for await (const results of inGroups(candidates, read)) yield* results;
  }

  const sweep = async (): Promise<number> => {
    let cleared = 0;
    const clear = async (name: string, { value, revision }: Seen<number>): Promise<boolean> =>
      value === undefined && revision > 0 && !!(await use((kv) => purge(kv, name, revision)));
    for await (const wasCleared of scan("", clear)) if (wasCleared) cleared++;
    return cleared;
  };

  const sweepIfDue = (): void => {
    sweepAt ??= monotonic() + sweepInterval;
    if (monotonic() < sweepAt) return;
    sweepAt = monotonic() + sweepInterval;
    store
      .setNX("sweep", encodeRecord({}), sweepInterval / 2)
      .then((isOurTurn) => (isOurTurn ? sweep() : 0))
      .catch(ignore);
  };

  const operations = overRevisions<number>(
    {
      absent: 0,
      read: (key) =>
        use(async (kv) => {
          const name = await nameOf(root, key);
          return open(name, await kv.get(name));
        }),
      write: (key, value, ttl, previousSeq) =>
        useForWriting(async (kv) => {
          sweepIfDue();
          const name = await nameOf(root, key);
          const header: Header = {
            expires: ttl && Math.ceil((await clock()).latest + ttl),
            key: isHashed(name) ? key : undefined,
          };
          const data = encoder.encode(`${encodeRecord(header)}\n${pack(value)}`);
          return unlessConflict(kv.put(name, data, { previousSeq }));
        }),
      remove: (key, previousSeq) =>
        use(async (kv) => {
          const removed = kv.delete(await nameOf(root, key), { previousSeq }).then(() => true);
          return (await unlessConflict(removed)) ?? false;
        }),
    },
    settings.requestTimeout,
  );

  const store: Store = guard({
    ...settings,
    ...operations,
    now: clock,
    sweep,
    async *list(prefix) {
      const liveKey = async (name: string, seen: Seen<number> & Header): Promise<string | undefined> =>
        seen.value === undefined ? undefined : (seen.key ?? keyOf(name));
      for await (const key of scan(prefix, liveKey)) if (key?.startsWith(prefix)) yield key;
    },
    ...(notifications && {
      publish: (channel, message) =>
        use(async (kv) => announce(kv, await nameOf(root, channel), pack(message))),
      ...subscriptions((onBroken) =>
        use(async (kv) => lineOver(kv, (channel) => nameOf(root, channel), onBroken)),
      ),
    }),
  });
  return store;
}
