/**
 * A store on a NATS KV bucket, from `nats` or `@nats-io/kv`.
 *
 * @module
 */

import { settlesWithin } from "../src/core/alarm.ts";
import { flag } from "../src/core/checks.ts";
import { monotonic } from "../src/core/clock.ts";
import { type Duration, positiveDuration } from "../src/core/duration.ts";
import { inGroups } from "../src/core/groups.ts";
import { logError } from "../src/core/log.ts";
import { AdapterError, beforeWriting } from "../src/store/adapter-error.ts";
import type { Backend } from "../src/store/backend.ts";
import { decodeRecord, encodeRecord, unreadable } from "../src/store/record.ts";
import { Requests } from "../src/store/request.ts";
import { createStore } from "../src/store/session-of.ts";
import type { Store } from "../src/store/store.ts";
import { adoptBucket, unlessConflict } from "./nats/bucket.ts";
import { CLOCK_KEY, serverTime, timeWithoutWriting } from "./nats/clock.ts";
import { deleteWithoutMarker, purge } from "./nats/erasing.ts";
import type { BucketInternals, NatsConnection } from "./nats/internals.ts";
import { pagesAfter, pagesFromAnywhere, readNames } from "./nats/names.ts";
import { announce, pubSubOver } from "./nats/notifications.ts";
import { StorageFull, translateError } from "./nats/refusals.ts";
import { filterOf, isHashed, keyOf, nameOf, token } from "./nats/subjects.ts";
import {
  checkForEviction,
  checkForReading,
  checkForWriting,
  checkKeysArePlain,
  checkOrigin,
} from "./nats/suitability.ts";
import { Sweeper } from "./nats/sweeper.ts";
import {
  type ClientSource,
  connect,
  ONE_MEGABYTE,
  readSettings,
  type StoreOptions,
  type Use,
} from "./shared/adapter.ts";
import { overRevisions, type Seen } from "./shared/revisions.ts";
import { serverClock } from "./shared/server-clock.ts";
import { type PubSubClient, subscriptionsOver } from "./shared/subscriptions.ts";
import { decoder, encoder, pack, unpack } from "./shared/text.ts";

export type { ClientSource, StoreOptions };

/**
 * What `natsStore` takes: a KV bucket from `nats` 2.29 or later, or from `@nats-io/kv`. One that has a ttl, a key
 * codec or sources, is a mirror, or is on a cluster before 2.9.21, is refused with `UnsupportedError`.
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
  /**
   * Uses the subjects `oncely.<bucket>.>` to wake waiters and to invalidate local copies. With false, waiters poll.
   * Default: true.
   */
  notifications?: boolean;
  /**
   * How often one of the processes that write clears expired values from the bucket. With `Infinity`, call
   * `store.sweep()` from a cron. Default: 10 minutes.
   */
  sweepInterval?: Duration;
  /**
   * Refuses every write, and so serves a user who may only read. Any other store writes the key `oncely-clock` to learn
   * the server's time, even for a read. Default: false.
   */
  readOnly?: boolean;
}

/** A process may exit after one write. So if its first write starts a sweep, it waits up to this long for it. */
const MAX_SWEEP_WAIT_MS = 250;

const refuseToWrite = (): Promise<never> => Promise.reject(new AdapterError("was opened with readOnly"));

/** Expiry lives in the value, as servers before 2.11 have none per key. A hashed name carries its key. */
interface Header {
  expires?: number;
  key?: string;
}

/**
 * Creates a store on a NATS JetStream key-value bucket. Expired values and delete markers stay in the bucket until a
 * sweep clears them, which needs the permission to purge its stream.
 *
 * @param bucket A KV bucket without a ttl, from `nats` or `@nats-io/kv`; a promise of one; or a function that opens
 *   it.
 * @param options By default keys are under `"oncely:"` (`prefix`), a request may take 5 s (`requestTimeout`), and a
 *   sweep runs every 10 minutes (`sweepInterval`).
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
    readOnly: flag,
  });
  const { notifications = true, sweepInterval = 600_000, readOnly } = settings;
  const root = token(settings.prefix);
  const useClient = connect(settings, bucket, "a KV bucket from nats or @nats-io/kv", adoptBucket);
  const use: Use<BucketInternals> = (work) => {
    let name: string | undefined;
    // Opening the bucket can be refused in the same ways as any request.
    return useClient((kv) => {
      name = kv.bucket;
      return work(kv);
    }).catch((error) => Promise.reject(translateError({ bucket: name }, error)));
  };

  /** The bucket is checked once, at its first use of that kind, and again only if that failed. */
  const useAfter = (check: () => Promise<unknown>): Use<BucketInternals> => {
    const whenChecked = connect(settings, () => check().then(() => true), "a check", Boolean);
    return (work) => whenChecked(() => use(work));
  };
  const useForReading = useAfter(() => use(checkForReading));
  const useForWriting = readOnly ? refuseToWrite : useAfter(() => beforeWriting(use(checkForWriting)));
  const useForRemoving = readOnly ? refuseToWrite : use;
  const clock = serverClock(() => useForReading(readOnly ? timeWithoutWriting : serverTime), 1);

  const read = async (kv: BucketInternals, name: string): Promise<Seen<number> & Header> => {
    const entry = await kv.get(name);
    checkOrigin(kv, entry);
    const revision = entry?.revision ?? 0;
    if (entry?.operation !== "PUT") return { value: undefined, revision };
    const text = decoder.decode(entry.value);
    const end = text.indexOf("\n");
    if (end < 0) throw unreadable(keyOf(name), text);
    const { key, expires } = decodeRecord(keyOf(name), text.slice(0, end), (header: Header) =>
      (header.expires ?? 1) > 0 ? header : undefined,
    );
    const value = unpack(text.slice(end + 1));
    if (expires === undefined) return { value, revision, key };
    const { earliest, latest } = await clock.read();
    return {
      value: expires > earliest ? value : undefined,
      revision,
      key,
      safeUntil: monotonic() + expires - latest,
    };
  };

  const requests = new Requests(settings);

  /** Visits every name that may start with `prefix`, a few at a time. */
  async function* scan<T>(
    verb: "list" | "sweep",
    prefix: string,
    visit: (name: string, seen: Seen<number> & Header, kv: BucketInternals) => Promise<T>,
  ) {
    const pagesOf = verb === "sweep" ? pagesFromAnywhere : pagesAfter;
    const step = <Result>(work: (kv: BucketInternals) => Promise<Result>): Promise<Result> =>
      requests.send(verb, prefix, () => useForReading(work));
    const readPage = (offset: number): ReturnType<typeof readNames> =>
      step(async (kv) => {
        checkKeysArePlain(kv, CLOCK_KEY);
        return await readNames(kv, filterOf(root, prefix), offset);
      });
    const look = (name: string): Promise<T> => step(async (kv) => visit(name, await read(kv, name), kv));
    for await (const names of pagesOf(readPage)) {
      const candidates = names.filter((name) => isHashed(name) || keyOf(name).startsWith(prefix));
      for await (const results of inGroups(candidates, look)) yield* results;
    }
  }

  const sweep = async (): Promise<number> => {
    const clear = async (
      name: string,
      { value, revision }: Seen<number>,
      kv: BucketInternals,
    ): Promise<boolean> => {
      const isDead = value === undefined && revision > 0;
      if (isDead) await purge(kv, name, revision);
      return isDead;
    };
    let cleared = 0;
    for await (const wasCleared of scan("sweep", "", clear)) if (wasCleared) cleared++;
    return cleared;
  };

  let connection: NatsConnection | undefined;
  const isClosing = (): boolean => !!connection && (connection.isClosed() || connection.isDraining());
  const sweeper = new Sweeper({
    interval: sweepInterval,
    store: { set: (...args) => store.set(...args), setNX: (...args) => store.setNX(...args) },
    sweep,
    // A program may close its connection once its own calls have settled.
    onError: (error) => isClosing() || logError(store, "A sweep of the NATS bucket failed", error),
  });
  const maxSweepWait = Math.min(MAX_SWEEP_WAIT_MS, settings.requestTimeout / 10);

  /** A full bucket starts a sweep. While that lasts, the write is worth another try. */
  const sweepIfFull = (error: unknown): never => {
    if (!(error instanceof StorageFull)) throw error;
    throw new AdapterError(error.message, {
      cause: error.cause,
      isTransient: sweeper.makeRoom(),
      reason: "full",
    });
  };

  const write = (key: string, value: string, ttl?: number, previousSeq?: number) =>
    useForWriting(async (kv) => {
      connection = kv.js.nc;
      const sweeping = sweeper.sweepIfDue();
      const name = await nameOf(root, key);
      const header: Header = {
        expires: ttl && Math.ceil((await beforeWriting(Promise.resolve(clock.read()))).latest + ttl),
        key: isHashed(name) ? key : undefined,
      };
      const data = encoder.encode(`${encodeRecord(header)}\n${pack(value)}`);
      const revision = await unlessConflict(kv.put(name, data, { previousSeq }));
      if (sweeping) await settlesWithin(sweeping, maxSweepWait);
      return revision;
    }).catch(sweepIfFull);

  const remove = (key: string, previousSeq: number): Promise<boolean> =>
    useForRemoving(async (kv) => {
      const name = await nameOf(root, key);
      try {
        return (await unlessConflict(kv.delete(name, { previousSeq }).then(() => true))) ?? false;
      } catch (error) {
        if (!(translateError(kv, error) instanceof StorageFull)) throw error;
        return (await deleteWithoutMarker(kv, name, previousSeq)) ?? Promise.reject(error);
      }
    }).catch(sweepIfFull);

  const operations = overRevisions<number>(
    {
      absent: 0,
      read: (key) => useForReading(async (kv) => read(kv, await nameOf(root, key))),
      write,
      remove,
    },
    settings.requestTimeout,
  );

  const useIfDurable = useAfter(() => use(checkForEviction));
  const refuseIfEvicting = (key: string): Promise<void> =>
    requests.send("read", key, () => useIfDurable(async () => {}));

  /** A store hears its own channels, so it has a `PubSub` to itself. */
  const own: PubSubClient = {
    openPubSub: (onBroken) => use(async (kv) => pubSubOver(kv, (channel) => nameOf(root, channel), onBroken)),
  };
  const useOwn = connect(settings, own, "", (client) => client);

  const backend: Backend = {
    ...settings,
    ...operations,
    now: clock.read,
    sweep: readOnly ? () => requests.send("sweep", "", refuseToWrite) : sweep,
    async *list(prefix) {
      const liveKey = async (name: string, seen: Seen<number> & Header): Promise<string | undefined> =>
        seen.value === undefined ? undefined : (seen.key ?? keyOf(name));
      for await (const key of scan("list", prefix, liveKey)) if (key?.startsWith(prefix)) yield key;
    },
    ...(notifications && {
      publish: (channel, message) =>
        use(async (kv) => announce(kv, await nameOf(root, channel), pack(message))),
      ...subscriptionsOver(useOwn, (channel) => channel),
    }),
  };
  const store: Store = createStore(backend, settings.allowEviction ? {} : { refuseIfEvicting });
  return store;
}
