/** How a request reaches a key's bucket: on one store, or on both stores of a move. */

import { allWrites } from "../core/faults.ts";
import { logError } from "../core/log.ts";
import { migrationOf } from "../store/migration.ts";
import { run } from "../store/run.ts";
import { sessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import type { AskBucket, Level, Take } from "./machine.ts";
import { scriptedBucket } from "./script.ts";

export interface Taking {
  level: Level;
  /** Undoes the take, if it was one. Call it at most once. */
  giveBack(): Promise<unknown>;
}

/** The buckets of one store, or of one move. */
export interface Buckets {
  take(key: string, request: Take): Promise<Taking>;
  peek(key: string): Promise<Level>;
  reset(key: string): Promise<unknown>;
}

/** Undoes a take whose caller gets another error, so that a failure to do so can only be logged. */
export function giveBackOrLog(source: object, { giveBack }: Pick<Taking, "giveBack">): Promise<unknown> {
  return giveBack().catch((error) => logError(source, "A throttle's unused turn was not given back", error));
}

const bucket = /* @__PURE__ */ scriptedBucket();

function askerOf(store: Store, action: string): AskBucket {
  const session = sessionOf(store, action);
  return (key, request) => run(session, bucket, key, request);
}

function onOneStore(ask: AskBucket): Buckets {
  return {
    async take(key, request) {
      const level = await ask(key, request);
      const { isTaken, clearAt, wasClearAt } = level;
      const giveBack = async (): Promise<unknown> =>
        isTaken && ask(key, { op: "giveBack", span: request.span, clearAt, wasClearAt });
      return { level, giveBack };
    },
    peek: (key) => ask(key, { op: "peek" }),
    reset: (key) => ask(key, { op: "reset" }),
  };
}

function stricter(one: Level, other: Level): Level {
  return { ...(one.debt > other.debt ? one : other), isTaken: one.isTaken && other.isTaken };
}

/**
 * The "both" phase. A turn needs both stores, so it counts for the processes that know only one of them. Each call
 * also carries the old store's debt over to the new, which may not have seen the turns of the "from" phase.
 *
 * `to` goes first. Then no debt that is copied has a turn in it that `to` has yet to count.
 */
function onBothStores(askFrom: AskBucket, askTo: AskBucket): Buckets {
  const [from, to] = [onOneStore(askFrom), onOneStore(askTo)];
  const carryOver = async (key: string, { debt }: Level, { debt: known }: Level): Promise<unknown> =>
    debt > known && askTo(key, { op: "raise", debt });

  async function peekBeside(key: string, onTo: Level): Promise<Level> {
    const onFrom = await from.peek(key);
    await carryOver(key, onFrom, onTo);
    return stricter(onFrom, onTo);
  }
  const peek = async (key: string): Promise<Level> => peekBeside(key, await to.peek(key));

  async function take(key: string, request: Take): Promise<Taking> {
    const onTo = await to.take(key, request);
    if (!onTo.level.isTaken) return { ...onTo, level: await peekBeside(key, onTo.level) };
    let onFrom: Taking | undefined;
    const giveBack = (): Promise<unknown> => Promise.all([onTo.giveBack(), onFrom?.giveBack()]);
    try {
      onFrom = await from.take(key, request);
      if (onFrom.level.isTaken) await carryOver(key, onFrom.level, onTo.level);
    } catch (error) {
      await giveBackOrLog(to, { giveBack });
      throw error;
    }
    if (onFrom.level.isTaken) return { level: stricter(onFrom.level, onTo.level), giveBack };
    await onTo.giveBack();
    await askTo(key, { op: "raise", debt: onFrom.level.debt });
    return onFrom;
  }

  return { take, peek, reset: (key) => allWrites([from.reset(key), to.reset(key)]) };
}

function createBuckets(store: Store, action: string): Buckets {
  const migration = migrationOf(store);
  if (!migration) return onOneStore(askerOf(store, action));
  const { phase } = migration;
  const [from, to] = [askerOf(migration.from, action), askerOf(migration.to, action)];
  const byPhase = { from: onOneStore(from), both: onBothStores(from, to), to: onOneStore(to) };
  return {
    take: async (key, request) => byPhase[await phase()].take(key, request),
    peek: async (key) => byPhase[await phase()].peek(key),
    reset: async (key) => byPhase[await phase()].reset(key),
  };
}

const bucketsByStore = /* @__PURE__ */ new WeakMap<Store, Buckets>();

export function bucketsOf(store: Store, action: string): Buckets {
  const buckets = bucketsByStore.get(store) ?? createBuckets(store, action);
  bucketsByStore.set(store, buckets);
  return buckets;
}
