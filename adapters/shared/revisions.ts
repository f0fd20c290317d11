import { monotonic } from "../../src/core/clock.ts";
import { type Backoff, Conflict, retry } from "../../src/core/retry.ts";
import { beforeWriting } from "../../src/store/adapter-error.ts";
import type { Store } from "../../src/store/store.ts";

export interface Seen<Revision> {
  /** Nothing if the key is absent or expired. */
  value: string | undefined;
  revision: Revision;
  /** The time on this process's clock until which the value is sure not to expire. */
  safeUntil?: number;
}

/** A server that makes writes conditional on a revision, where a Store has them conditional on a value. */
export interface RevisionServer<Revision> {
  /** The revision of a key that has never been written. */
  absent: Revision;
  read(key: string): Promise<Seen<Revision>>;
  /** Resolves to the new revision, or to nothing if `revision` is given and is not the current one. */
  write(
    key: string,
    value: string,
    ttl: number | undefined,
    revision?: Revision,
  ): Promise<Revision | undefined>;
  remove(key: string, revision: Revision): Promise<boolean>;
}

/** A swap usually follows a read at once. A restarted server reuses revisions, so they are not kept long. */
const REMEMBER_FOR_MS = 500;
const MAX_REMEMBERED_KEYS = 256;
const MAX_REMEMBERED_LENGTH = 65_536;
const BACKOFF: Backoff = { immediate: 4, first: 1, longest: 10 };

type Operations = Pick<
  Store,
  "get" | "set" | "delete" | "setNX" | "compareAndSwap" | "compareAndDelete" | "expire"
>;

/**
 * Builds the Store's operations from revisions. Each write is conditional on the revision whose value was
 * tested; if that fails, the key is read and tested again, so a "no" always rests on a fresh read.
 */
export function overRevisions<Revision>(
  server: RevisionServer<Revision>,
  requestTimeout: number,
): Operations {
  const recent = new Map<string, Seen<Revision> & { safeUntil: number }>();

  const remember = (key: string, { value, revision, safeUntil = Infinity }: Seen<Revision>): void => {
    recent.delete(key);
    if ((value?.length ?? 0) > MAX_REMEMBERED_LENGTH) return;
    recent.set(key, { value, revision, safeUntil: Math.min(safeUntil, monotonic() + REMEMBER_FOR_MS) });
    if (recent.size <= MAX_REMEMBERED_KEYS) return;
    const [oldest = key] = recent.keys();
    recent.delete(oldest);
  };

  const write = async (key: string, value: string, ttl?: number, revision?: Revision): Promise<boolean> => {
    const safeUntil = monotonic() + (ttl ?? Infinity);
    const written = await server.write(key, value, ttl, revision);
    if (written !== undefined) remember(key, { value, revision: written, safeUntil });
    return written !== undefined;
  };

  const change = (
    key: string,
    accepts: (value: string | undefined) => boolean,
    attempt: (seen: Seen<Revision>) => Promise<boolean>,
  ): Promise<boolean> => {
    const known = recent.get(key);
    recent.delete(key);
    let guess: Seen<Revision> | undefined =
      known && known.safeUntil > monotonic() ? known : { value: undefined, revision: server.absent };
    if (!accepts(guess.value)) guess = undefined;
    const conflicts = { key, timeout: requestTimeout, backoff: BACKOFF, isStrict: true };
    return retry({ conflicts }, async (tries) => {
      const seen = guess ?? (await beforeWriting(server.read(key)));
      guess = undefined;
      if (!accepts(seen.value)) return false;
      if (tries.isLast) throw new Conflict();
      if (await attempt(seen)) return true;
      throw new Conflict();
    });
  };

  const isThere = (value: string | undefined): boolean => value !== undefined;
  const holds = (expected: string) => (value: string | undefined) => isThere(value) && value === expected;
  return {
    async get(key) {
      const seen = await server.read(key);
      remember(key, seen);
      return seen.value;
    },
    async set(key, value, ttl) {
      // A server may have to make even this write conditional, and then it can lose.
      if (await write(key, value, ttl)) return;
      await change(
        key,
        () => true,
        ({ revision }) => write(key, value, ttl, revision),
      );
    },
    delete: (key) => change(key, isThere, ({ revision }) => server.remove(key, revision)),
    setNX: (key, value, ttl) =>
      change(
        key,
        (current) => !isThere(current),
        ({ revision }) => write(key, value, ttl, revision),
      ),
    compareAndSwap: (key, expected, value, ttl) =>
      change(key, holds(expected), ({ revision }) => write(key, value, ttl, revision)),
    compareAndDelete: (key, expected) =>
      change(key, holds(expected), ({ revision }) => server.remove(key, revision)),
    expire: (key, ttl, expected) =>
      change(key, expected === undefined ? isThere : holds(expected), ({ value = "", revision }) =>
        write(key, value, ttl === Infinity ? undefined : ttl, revision),
      ),
  };
}
