import { callable, count, flag, type Key, keyText, list, readOptions, show } from "../core/checks.ts";
import { type Stopwatch, stopwatch } from "../core/clock.ts";
import { finiteDuration, positiveDuration } from "../core/duration.ts";
import { LimitError, LockLostError } from "../core/errors.ts";
import { storeKey } from "../core/escape.ts";
import { uniqueId } from "../core/ids.ts";
import { KeptTerm } from "../core/kept-term.ts";
import { logError } from "../core/log.ts";
import { givingBackIfLost } from "../core/resend.ts";
import { observed, siteOf } from "../store/monitor.ts";
import { checkStoreAndName, durableSessionOf } from "../store/session-of.ts";
import type { Store } from "../store/store.ts";
import { LEASE_TTL_MS, operate } from "../work/operations.ts";
import { fromStored, roomIn, toStored } from "../work/stored-text.ts";
import { queueLua } from "./lua.ts";
import { bytesOf, type QueueRules, queueSteps } from "./machine.ts";
import type { BatchQueue, BatchQueueOptions } from "./types.ts";

/** The name of a lease, and its age from before the request that asks for it. */
interface Taker {
  token: string;
  age: Stopwatch;
}

const newTaker = (): Taker => ({ token: uniqueId(), age: stopwatch() });

/**
 * Creates a queue that deduplicates and batches expensive work, such as reindexing. Callers in any process add items,
 * and whichever finds the queue free handles them for all. Nothing runs in the background: after an error or a crash,
 * items wait for the next `run`, so call `run([], handle)` from a cron too.
 *
 * @param store Where the queue is kept, such as `redisStore(client)`.
 * @param name Queues with the same store and name share their items.
 * @param options By default a batch has up to 1,000 items (`batchSize`) and is tried 3 times (`maxAttempts`), and
 *   items never expire (`ttl`).
 *
 * @example
 * ```ts
 * import { createBatchQueue, memoryStore } from "oncely";
 *
 * const queue = createBatchQueue(memoryStore(), "reindex");
 * const reindex = async (ids: string[]) => console.log("indexing", ...ids);
 *
 * await queue.add(["post:1", "post:2"]);
 * await queue.run(["post:2", "post:3"], reindex); // indexing post:1 post:2 post:3
 * ```
 */
export function createBatchQueue(store: Store, name: Key, options?: BatchQueueOptions): BatchQueue {
  const ownName = checkStoreAndName(store, name, "name", "create a queue");
  const action = `use queue ${show(ownName)}`;
  const session = durableSessionOf(store, action);
  const checks = { batchSize: count, maxAttempts: count, ttl: positiveDuration, leaseTtl: finiteDuration };
  const {
    ttl = Infinity,
    leaseTtl = LEASE_TTL_MS,
    batchSize = 1000,
    maxAttempts = 3,
  } = readOptions(action, options, checks);
  const rules: QueueRules = {
    ttl: ttl < Infinity ? Math.ceil(ttl) : undefined,
    room: roomIn(session.store),
    leaseTtl: Math.ceil(leaseTtl),
    batchSize,
    maxAttempts,
  };
  const ask = operate(session, queueSteps, storeKey("queue", ownName), queueLua);
  const tooMany = (): Error =>
    new LimitError(
      `Cannot ${action}: its items would pass ${rules.room} bytes. Drain it, or discard its dead`,
    );

  function stored(items: readonly Key[]): string[] {
    const given = Array.from(list(items, "items", action), (item) => keyText(item, "an item", action));
    const texts = [...new Set(given)].map(toStored);
    if (bytesOf(texts) > rules.room) throw tooMany();
    return texts;
  }

  /** Settles as `asking` does, which takes a batch if there is a taker. */
  function taking<T>(taker: Taker | undefined, asking: Promise<T>): Promise<T> {
    return taker ? givingBackIfLost(asking, rules.leaseTtl, () => ask("fail", rules, taker.token)) : asking;
  }

  async function add(items: readonly Key[], taker?: Taker): Promise<string[] | "enqueued"> {
    const reply = await taking(taker, ask("add", rules, stored(items), taker?.token ?? false));
    if (reply === "full") throw tooMany();
    return reply;
  }

  async function removeDead(
    items: readonly Key[] | undefined,
    andThen: "requeue" | "discard",
  ): Promise<number> {
    return ask("removeDead", rules, items === undefined ? "all" : stored(items), andThen);
  }

  function termOf({ token, age }: Taker): KeptTerm {
    const renew = (): Promise<boolean> => ask("renew", rules, token);
    const onError = (error: unknown): void =>
      logError(store, `Queue ${show(ownName)} failed to keep or give back a batch`, error);
    return new KeptTerm({
      noun: "The lease on queue",
      name: ownName,
      length: rules.leaseTtl,
      age,
      renew,
      onError,
    });
  }

  /** Resolves to the batch of `next` or, without one, to what remains. */
  async function finish(term: KeptTerm, { token }: Taker, next: Taker | undefined): Promise<string[]> {
    // Nobody waits for a resend, so it must not take a batch.
    const reply = await term.end(({ isResend }) =>
      isResend
        ? ask("finish", rules, token, false)
        : taking(next, ask("finish", rules, token, next?.token ?? false)),
    );
    if (!reply) throw new LockLostError(`Cannot ${action}: the lease on its batch was lost`);
    return reply;
  }

  return observed<BatchQueue>(siteOf(store, "queue", ownName), {
    async run(items, handle, call) {
      callable(handle, "handle", action);
      const { drain = true } = readOptions(action, call, { drain: flag });
      let taker = newTaker();
      const first = await add(items, taker);
      if (first === "enqueued") return { status: "enqueued" };
      if (first.length === 0) return { status: "done", value: undefined, remaining: [] };

      for (let batch = first; ; ) {
        const term = termOf(taker);
        const work = () => handle(batch.map(fromStored), { signal: term.signal });
        const { token } = taker;
        const value = await term.keepDuring(work, () => ask("fail", rules, token));
        const next = drain ? newTaker() : undefined;
        batch = await finish(term, taker, next);
        if (!next || batch.length === 0) return { status: "done", value, remaining: batch.map(fromStored) };
        taker = next;
      }
    },
    async add(items) {
      await add(items);
    },
    peek: async () => (await ask("peek")).map(fromStored),
    dead: async () => (await ask("dead")).map(fromStored),
    requeue: (items) => removeDead(items, "requeue"),
    discard: (items) => removeDead(items, "discard"),
  });
}
