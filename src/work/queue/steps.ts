/**
 * A batch queue's record: what waits, the one batch that is being tried, and the dead.
 *
 * The handler's lease lives here too. So adding items and finding the handler busy is one step, and so is
 * finishing and seeing what remains: no item can slip between the two. A batch is never topped up, so an item
 * that arrives later does not share a poison item's fate. adapters/redis/lua/queue.ts is the same for Redis.
 */
import type { ClockBounds } from "../../store/store.ts";
import { after, type Definition, isText } from "../operations.ts";

/** A caller's settings. A `ttl` of 0 means no end, and `room` is in bytes. */
export interface Terms {
  ttl: number;
  room: number;
  leaseTtl: number;
  batchSize: number;
  maxAttempts: number;
}

/** A reply of false means that `token` no longer has the batch. An empty batch comes without a lease. */
export interface QueueOperations {
  /** With a token, it also leases the next batch to it. */
  add(terms: Terms, items: string[], token: string): string[] | "enqueued" | "full";
  renew(terms: Terms, token: string): boolean;
  fail(terms: Terms, token: string): boolean;
  /** Replies with what remains or, if `drains`, with the next batch. */
  finish(terms: Terms, token: string, drains: boolean): string[] | false;
  /** Takes these dead items, or all, off the list, and replies with how many. */
  exhume(terms: Terms, items: string[] | false, requeues: boolean): number;
  peek(): string[];
  dead(): string[];
}

interface Queue {
  waiting: string[];
  batch: string[];
  dead: string[];
  /** Who had the batch last, until when, and how many attempts may follow that one. */
  token: string;
  until: number;
  retries: number;
  expires: number;
}

const NO_BATCH = { batch: [], token: "", until: 0, retries: 0 };

/** What items count towards the limit. Moving them between the lists never adds to it, so a full queue drains. */
export const bytesOf = (items: string[]): number => items.reduce((sum, item) => sum + item.length + 8, 0);

const union = (first: string[], second: string[]): string[] => [...new Set([...first, ...second])];

function without(items: string[], unwanted: string[]): string[] {
  const set = new Set(unwanted);
  return items.filter((item) => !set.has(item));
}

/** The queue as time has left it: gone if it was idle, and with a batch that is out of attempts among the dead. */
function settled(queue: Queue | undefined, { earliest }: ClockBounds): Queue {
  if (!queue || (queue.expires || Infinity) <= earliest)
    return { ...NO_BATCH, waiting: [], dead: [], expires: 0 };
  if (!queue.token || queue.retries > 0 || queue.until > earliest) return queue;
  return { ...queue, ...NO_BATCH, dead: union(queue.dead, queue.batch) };
}

/** The state to store. A queue is idle from the end of its last write or lease. */
function touched(queue: Queue, now: ClockBounds, { ttl }: Terms): Queue | undefined {
  if (queue.waiting.length + queue.batch.length + queue.dead.length === 0) return undefined;
  return { ...queue, expires: ttl && Math.max(after(now, ttl), queue.until + ttl) };
}

function take(queue: Queue, now: ClockBounds, terms: Terms, token: string): [Queue | undefined, string[]] {
  const batch = queue.token ? queue.batch : queue.waiting.slice(0, terms.batchSize);
  const retries = (queue.token ? queue.retries : terms.maxAttempts) - 1;
  const lease = batch.length > 0 ? { batch, token, until: after(now, terms.leaseTtl), retries } : NO_BATCH;
  return [touched({ ...queue, ...lease, waiting: without(queue.waiting, batch) }, now, terms), batch];
}

function lease(
  state: Queue | undefined,
  now: ClockBounds,
  terms: Terms,
  token: string,
  ms: number,
): [Queue | undefined, boolean] {
  const queue = settled(state, now);
  if (queue.token !== token || queue.until <= now.earliest) return [state, false];
  return [touched({ ...queue, until: after(now, ms) }, now, terms), true];
}

export const queueSteps: Definition<Queue, QueueOperations> = {
  script: ["queue", "waiting", "batch", "dead"],
  steps: {
    add(state, now, terms, items, token) {
      const before = settled(state, now);
      const queue = { ...before, waiting: union(before.waiting, items) };
      const bytes = bytesOf(queue.waiting) + bytesOf(queue.batch) + bytesOf(queue.dead);
      if (bytes > terms.room && queue.waiting.length > before.waiting.length) return [state, "full"];
      if (token && queue.until <= now.earliest) return take(queue, now, terms, token);
      return [touched(queue, now, terms), "enqueued"];
    },
    renew: (state, now, terms, token) => lease(state, now, terms, token, terms.leaseTtl),
    fail: (state, now, terms, token) => lease(state, now, terms, token, 0),
    finish(state, now, terms, token, drains) {
      const before = settled(state, now);
      if (before.token !== token) return [state, false];
      const queue = { ...before, ...NO_BATCH };
      return drains ? take(queue, now, terms, token) : [touched(queue, now, terms), queue.waiting];
    },
    exhume(state, now, terms, items, requeues) {
      const queue = settled(state, now);
      const dead = items ? without(queue.dead, items) : [];
      const chosen = without(queue.dead, dead);
      const waiting = requeues ? union(queue.waiting, chosen) : queue.waiting;
      return [touched({ ...queue, dead, waiting }, now, terms), chosen.length];
    },
    peek(state, now) {
      const { batch, waiting } = settled(state, now);
      return [state, union(batch, waiting)];
    },
    dead: (state, now) => [state, settled(state, now).dead],
  },
  keepUntil: ({ expires }) => expires || Infinity,
  isState: ({ waiting, batch, dead, token, until, retries, expires }) =>
    [waiting, batch, dead, [token]].every((texts) => texts.every(isText)) &&
    [until, retries, expires].every(Number.isSafeInteger) &&
    !token === (batch.length === 0),
};
