/**
 * A batch queue's record: what waits, the one batch that is being tried, and the dead.
 *
 * The handler's lease lives here too. So adding items and finding the handler busy is one step, and so is
 * finishing and seeing what remains: no item can slip between the two. A batch is never topped up, so an item
 * that arrives later does not share a poison item's fate. src/queue/lua.ts is the same for Redis.
 */
import type { Stepped } from "../store/machine.ts";
import type { ClockBounds } from "../store/store.ts";
import { type ItemKind, KeyedList } from "../work/keyed-list.ts";
import { after, type Definition } from "../work/operations.ts";
import { isText } from "../work/stored-text.ts";

/** A caller's settings, which go with each of its writes. */
export interface QueueRules {
  /** Nothing means no end. */
  ttl: number | undefined;
  /** In bytes. */
  room: number;
  leaseTtl: number;
  batchSize: number;
  maxAttempts: number;
}

/**
 * A token names one lease on one batch. A reply of false means that `token` no longer has it. Where there is a
 * `taker`, the next batch is leased to that token and is the reply; an empty batch comes without a lease.
 */
export interface QueueOperations {
  add(rules: QueueRules, items: string[], taker: string | false): string[] | "enqueued" | "full";
  renew(rules: QueueRules, token: string): boolean;
  fail(rules: QueueRules, token: string): boolean;
  /**
   * It counts even after the lease has ended, if nobody has taken the batch since. Without a taker, it replies with
   * what remains.
   */
  finish(rules: QueueRules, token: string, taker: string | false): string[] | false;
  /** Takes these dead items off the list, and replies with how many. */
  removeDead(rules: QueueRules, items: string[] | "all", andThen: "requeue" | "discard"): number;
  peek(): string[];
  dead(): string[];
}

type Items = KeyedList<string>;

interface LeasedItems {
  items: Items;
  /** Who had them last, and until when. */
  token: string;
  until: number;
  /** How many attempts may follow that one. */
  retries: number;
}

interface Queue {
  waiting: Items;
  batch: LeasedItems | undefined;
  dead: Items;
  expires: number;
}

/** Without a batch, its four fields are empty. `expires` is 0 for no end. */
interface StoredQueue extends Omit<LeasedItems, "items"> {
  waiting: string[];
  batch: string[];
  dead: string[];
  expires: number;
}

const ITEM: ItemKind<string> = { keyOf: (item) => item, sizeOf: (item) => item.length + 8 };
const NONE: Items = /* @__PURE__ */ KeyedList.of(ITEM);
const EMPTY: Queue = { waiting: NONE, batch: undefined, dead: NONE, expires: Infinity };

/** What items count towards the limit. Moving them between the lists never adds to it, so a full queue drains. */
export function bytesOf(items: string[]): number {
  return items.reduce((sum, item) => sum + ITEM.sizeOf(item), 0);
}

const missingFrom = (list: Items, items: string[]): string[] =>
  [...new Set(items)].filter((item) => !list.has(item));

/** An item that is there already keeps its place. */
const union = (list: Items, items: string[]): Items => list.with(missingFrom(list, items));

function isBusy({ batch }: Queue, { earliest }: ClockBounds): boolean {
  return !!batch && batch.until > earliest;
}

/** What a queue becomes when its batch dies. Steps that write nothing would each work it out again. */
const afterDeath = /* @__PURE__ */ new WeakMap<Queue, Queue>();

/** The queue as time has left it: empty if it was idle, and with a batch that is out of attempts among the dead. */
function settledBy(now: ClockBounds, queue: Queue | undefined): Queue {
  if (!queue || queue.expires <= now.earliest) return EMPTY;
  const { batch } = queue;
  if (!batch || batch.retries > 0 || isBusy(queue, now)) return queue;
  const settled = afterDeath.get(queue) ?? {
    ...queue,
    batch: undefined,
    dead: union(queue.dead, batch.items.toArray()),
  };
  afterDeath.set(queue, settled);
  return settled;
}

/** The state to store. A queue is idle from the end of its last write or lease. */
function written(queue: Queue, now: ClockBounds, { ttl = Infinity }: QueueRules): Queue | undefined {
  const { waiting, batch, dead } = queue;
  if (waiting.count === 0 && !batch && dead.count === 0) return undefined;
  return { ...queue, expires: Math.max(after(now, ttl), (batch?.until ?? 0) + ttl) };
}

/** Leases the batch that was left unfinished, or a new one. */
function take(queue: Queue, now: ClockBounds, rules: QueueRules, token: string): Stepped<Queue, string[]> {
  const items = queue.batch?.items ?? NONE.with(queue.waiting.toArray(rules.batchSize));
  const retries = (queue.batch?.retries ?? rules.maxAttempts) - 1;
  const batch = items.count > 0 ? { items, token, until: after(now, rules.leaseTtl), retries } : undefined;
  const result = items.toArray();
  return { state: written({ ...queue, batch, waiting: queue.waiting.without(result) }, now, rules), result };
}

/** Makes the lease of `token` end in `ms`, provided that it has not ended yet. */
function setLeaseEnd(
  ms: number,
  state: Queue | undefined,
  now: ClockBounds,
  rules: QueueRules,
  token: string,
): Stepped<Queue, boolean> {
  const queue = settledBy(now, state);
  if (queue.batch?.token !== token || !isBusy(queue, now)) return { state, result: false };
  return {
    state: written({ ...queue, batch: { ...queue.batch, until: after(now, ms) } }, now, rules),
    result: true,
  };
}

export const queueSteps: Definition<Queue, QueueOperations> = {
  name: "queue 1",
  steps: {
    add(state, now, rules, items, taker) {
      const before = settledBy(now, state);
      const { waiting, batch, dead } = before;
      const added = missingFrom(waiting, items);
      const bytes = waiting.size + (batch?.items.size ?? 0) + dead.size + bytesOf(added);
      if (bytes > rules.room && added.length > 0) return { state, result: "full" };
      const queue = { ...before, waiting: waiting.with(added) };
      if (taker && !isBusy(queue, now)) return take(queue, now, rules, taker);
      return { state: written(queue, now, rules), result: "enqueued" };
    },
    renew: (state, now, rules, token) => setLeaseEnd(rules.leaseTtl, state, now, rules, token),
    fail: (state, now, rules, token) => setLeaseEnd(0, state, now, rules, token),
    finish(state, now, rules, token, taker) {
      const before = settledBy(now, state);
      if (before.batch?.token !== token) return { state, result: false };
      const queue = { ...before, batch: undefined };
      return taker
        ? take(queue, now, rules, taker)
        : { state: written(queue, now, rules), result: queue.waiting.toArray() };
    },
    removeDead(state, now, rules, items, andThen) {
      const queue = settledBy(now, state);
      const removed = items === "all" ? queue.dead.toArray() : queue.dead.pick(items);
      const dead = queue.dead.without(removed);
      const waiting = andThen === "requeue" ? union(queue.waiting, removed) : queue.waiting;
      return { state: written({ ...queue, dead, waiting }, now, rules), result: removed.length };
    },
    peek(state, now) {
      const { batch, waiting } = settledBy(now, state);
      return { state, result: [...new Set([...(batch?.items ?? []), ...waiting])] };
    },
    dead: (state, now) => ({ state, result: settledBy(now, state).dead.toArray() }),
  },
  effects: { renew: "keep", fail: "free", finish: "free" },
  keepUntil: ({ expires }) => expires,
  parse({ waiting, batch: items, dead, token, until, retries, expires }: StoredQueue) {
    const isSound =
      [waiting, items, dead, [token]].every((texts) => texts.every(isText)) &&
      [until, retries, expires].every(Number.isSafeInteger) &&
      (token === "") === (items.length === 0);
    if (!isSound) return undefined;
    const batch = token ? { items: NONE.with(items), token, until, retries } : undefined;
    return { waiting: NONE.with(waiting), batch, dead: NONE.with(dead), expires: expires || Infinity };
  },
  print({ waiting, batch, dead, expires }): StoredQueue {
    const { items = NONE, token = "", until = 0, retries = 0 } = batch ?? {};
    return {
      batch: [...items],
      token,
      until,
      retries,
      waiting: [...waiting],
      dead: [...dead],
      expires: expires < Infinity ? expires : 0,
    };
  },
};
