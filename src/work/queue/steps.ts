/**
 * A batch queue's record: what waits, the one batch that is being tried, and the dead.
 *
 * The handler's lease lives here too. So adding items and finding the handler busy is one step, and so is
 * finishing and seeing what remains: no item can slip between the two. A batch is never topped up, so an item
 * that arrives later does not share a poison item's fate. adapters/redis/lua/queue.ts is the same for Redis.
 */
import type { Stepped } from "../../store/machine.ts";
import type { ClockBounds } from "../../store/store.ts";
import { after, type Definition } from "../operations.ts";
import { isText } from "../stored-text.ts";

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
  /** It counts even after the lease has ended, if nobody has taken the batch since. Without a taker, it replies with what remains. */
  finish(rules: QueueRules, token: string, taker: string | false): string[] | false;
  /** Takes these dead items off the list, and replies with how many. */
  removeDead(rules: QueueRules, items: string[] | "all", andThen: "requeue" | "discard"): number;
  peek(): string[];
  dead(): string[];
}

interface LeasedItems {
  items: string[];
  /** Who had them last, and until when. */
  token: string;
  until: number;
  /** How many attempts may follow that one. */
  retries: number;
}

interface Queue {
  waiting: string[];
  batch: LeasedItems | undefined;
  dead: string[];
  expires: number;
}

/** Without a batch, its four fields are empty. `expires` is 0 for no end. */
interface StoredQueue extends Omit<LeasedItems, "items">, Omit<Queue, "batch"> {
  batch: string[];
}

const EMPTY: Queue = { waiting: [], batch: undefined, dead: [], expires: Infinity };

/** What items count towards the limit. Moving them between the lists never adds to it, so a full queue drains. */
export function bytesOf(items: string[] = []): number {
  return items.reduce((sum, item) => sum + item.length + 8, 0);
}

const union = (first: string[], second: string[]): string[] => [...new Set([...first, ...second])];

function without(items: string[], unwanted: string[]): string[] {
  const set = new Set(unwanted);
  return items.filter((item) => !set.has(item));
}

function isBusy({ batch }: Queue, { earliest }: ClockBounds): boolean {
  return !!batch && batch.until > earliest;
}

/** The queue as time has left it: empty if it was idle, and with a batch that is out of attempts among the dead. */
function settledBy(now: ClockBounds, queue: Queue | undefined): Queue {
  if (!queue || queue.expires <= now.earliest) return EMPTY;
  const { batch } = queue;
  if (!batch || batch.retries > 0 || isBusy(queue, now)) return queue;
  return { ...queue, batch: undefined, dead: union(queue.dead, batch.items) };
}

/** The state to store. A queue is idle from the end of its last write or lease. */
function written(queue: Queue, now: ClockBounds, { ttl = Infinity }: QueueRules): Queue | undefined {
  const { waiting, batch, dead } = queue;
  if (waiting.length === 0 && !batch && dead.length === 0) return undefined;
  return { ...queue, expires: Math.max(after(now, ttl), (batch?.until ?? 0) + ttl) };
}

/** Leases the batch that was left unfinished, or a new one. */
function take(queue: Queue, now: ClockBounds, rules: QueueRules, token: string): Stepped<Queue, string[]> {
  const items = queue.batch?.items ?? queue.waiting.slice(0, rules.batchSize);
  const retries = (queue.batch?.retries ?? rules.maxAttempts) - 1;
  const batch = items.length > 0 ? { items, token, until: after(now, rules.leaseTtl), retries } : undefined;
  return {
    state: written({ ...queue, batch, waiting: without(queue.waiting, items) }, now, rules),
    result: items,
  };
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
  script: { name: "queue", siblings: ["waiting", "batch", "dead"] },
  steps: {
    add(state, now, rules, items, taker) {
      const before = settledBy(now, state);
      const queue = { ...before, waiting: union(before.waiting, items) };
      const bytes = bytesOf(queue.waiting) + bytesOf(queue.batch?.items) + bytesOf(queue.dead);
      if (bytes > rules.room && queue.waiting.length > before.waiting.length)
        return { state, result: "full" };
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
        : { state: written(queue, now, rules), result: queue.waiting };
    },
    removeDead(state, now, rules, items, andThen) {
      const queue = settledBy(now, state);
      const dead = items === "all" ? [] : without(queue.dead, items);
      const removed = without(queue.dead, dead);
      const waiting = andThen === "requeue" ? union(queue.waiting, removed) : queue.waiting;
      return { state: written({ ...queue, dead, waiting }, now, rules), result: removed.length };
    },
    peek(state, now) {
      const { batch, waiting } = settledBy(now, state);
      return { state, result: union(batch?.items ?? [], waiting) };
    },
    dead: (state, now) => ({ state, result: settledBy(now, state).dead }),
  },
  keepUntil: ({ expires }) => expires,
  parse({ waiting, batch: items, dead, token, until, retries, expires }: StoredQueue) {
    const isSound =
      [waiting, items, dead, [token]].every((texts) => texts.every(isText)) &&
      [until, retries, expires].every(Number.isSafeInteger) &&
      (token === "") === (items.length === 0);
    if (!isSound) return undefined;
    const batch = token ? { items, token, until, retries } : undefined;
    return { waiting, batch, dead, expires: expires || Infinity };
  },
  print({ waiting, batch, dead, expires }): StoredQueue {
    const { items = [], token = "", until = 0, retries = 0 } = batch ?? {};
    return { batch: items, token, until, retries, waiting, dead, expires: expires < Infinity ? expires : 0 };
  },
};
