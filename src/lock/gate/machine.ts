/**
 * The gate: one state machine under every lock.
 *
 * A gate has holders, each with a weight and its own deadline, and a first-come queue of waiters. A ticket
 * fits if the holders' weights and its own stay within its limit. A mutex or a writer weighs the `WHOLE`
 * gate; a semaphore's tickets weigh what they ask for. Only the head of the queue is ever considered, so
 * light tickets cannot starve a heavy one.
 *
 * A waiter keeps its place by asking again before its deadline. When its turn comes it is moved among the
 * holders with that same short deadline and no fence: a reservation. Its next request turns that into a term.
 * This costs one request per hand-over, and means that a dead waiter blocks the gate for a heartbeat rather
 * than a ttl. Waiters that died together all lapse together.
 *
 * A fence is the larger of the last one plus 1 and the clock in microseconds. The record stays until the
 * clock has passed its fence, so fences keep growing after it is gone.
 *
 * adapters/redis/lua/gate.ts is this same machine for Redis; a property test holds the two equal.
 */
import type { Machine } from "../../store/machine.ts";
import type { ClockBounds } from "../../store/store.ts";

/** The weight and the limit of an exclusive ticket, and one more than any semaphore's limit. */
export const WHOLE: number = 2 ** 31;

/** A request means the ticket `token`; failing that, the holder named `id`; failing that, every holder. */
export interface Whom {
  token: string;
  id: string;
}

export interface Renewal extends Whom {
  ttl: number;
  /** The least fence that the holder is to have. */
  floor: number;
}

export interface Attempt extends Renewal {
  weight: number;
  limit: number;
  /** How long to keep a place in the queue; 0 to take none. */
  heartbeat: number;
  /** How far past its grant a term may be renewed; 0 for no end. */
  maxHold: number;
  maxWaiters: number;
}

export type Request =
  ({ op: "acquire" } & Attempt) | ({ op: "renew" } & Renewal) | ({ op: "release" | "holders" } & Whom);

/**
 * One holder of a lock, as the store sees it.
 *
 * @example
 * ```ts
 * import { createLock, type Holder, memoryStore } from "oncely";
 *
 * const lock = createLock(memoryStore(), "page:7");
 * await lock.acquire({ id: "alice" });
 * const holders: Holder[] = await lock.holders();
 * console.log(holders[0]?.id); // alice
 * ```
 */
export interface Holder {
  id: string;
  fence: number;
  /** 1, unless it holds more of a semaphore. */
  weight: number;
  /** The milliseconds that its term surely has left. */
  expiresIn: number;
}

export interface Answer {
  status: "yes" | "no" | "wait" | "full";
  /** Of the holder that was granted or renewed. */
  fence?: number;
  /** Of the holder that was renewed. */
  token?: string;
  /** For a waiter: how many stand before it, and how soon a holder's term ends. */
  ahead?: number;
  retryIn?: number;
  holders?: Holder[];
}

interface Ticket extends Whom {
  weight: number;
  limit: number;
  deadline: number;
  /** Absent until the ticket is granted. */
  fence?: number;
  cap?: number;
}

export interface GateState {
  fence: number;
  holders: Ticket[];
  waiters: Ticket[];
}

/** A copy of the state that a step may change, and the tokens to tell that the gate is theirs. */
interface Draft extends GateState {
  now: ClockBounds;
  woken: string[];
}

const nameOf = ({ id, token }: Whom): string => id || token;

const means = ({ token, id }: Whom, holder: Ticket): boolean =>
  token ? holder.token === token : !!holder.fence && (!id || nameOf(holder) === id);

function fits({ holders }: Draft, ticket: Ticket): boolean {
  const used = holders.reduce((sum, holder) => sum + holder.weight, ticket.weight);
  return used <= ticket.limit && !holders.some((holder) => nameOf(holder) === nameOf(ticket));
}

/** Drops dead waiters from the head, and reserves the gate for each that fits. */
function admit(draft: Draft): void {
  let passed = 0;
  for (const head of draft.waiters) {
    if (head.deadline > draft.now.earliest) {
      if (!fits(draft, head)) break;
      draft.holders.push(head);
      draft.woken.push(head.token);
    }
    passed++;
  }
  if (passed > 0) draft.waiters = draft.waiters.slice(passed);
}

/** A term never gets shorter, so a late or repeated request cannot end it before its holder expects. */
function extend(draft: Draft, at: number, holder: Ticket, ttl: number, floor: number): number {
  const wanted = Math.min(Math.ceil(draft.now.latest + ttl), holder.cap ?? Infinity);
  const fence = Math.max(holder.fence ?? 0, floor);
  draft.holders[at] = { ...holder, fence, deadline: Math.max(holder.deadline, wanted) };
  draft.fence = Math.max(draft.fence, fence);
  return fence;
}

function acquire(draft: Draft, attempt: Attempt): Answer {
  const { token, id, weight, limit, ttl, floor, heartbeat, maxHold } = attempt;
  const { earliest, latest } = draft.now;
  const ticket: Ticket = { token, id, weight, limit, deadline: Math.ceil(latest + heartbeat) };
  const queued = draft.waiters.length;
  let place = draft.waiters.findIndex((waiter) => waiter.token === token);
  if (place >= 0) draft.waiters = draft.waiters.with(place, ticket);
  admit(draft);
  place -= queued - draft.waiters.length;

  let at = draft.holders.findIndex((holder) => holder.token === token);
  if (at < 0 && draft.waiters.length === 0 && fits(draft, ticket)) at = draft.holders.push(ticket) - 1;
  const mine = draft.holders[at];
  if (mine?.fence) return { status: "yes", fence: extend(draft, at, mine, ttl, floor) };
  if (mine) {
    const granted = { ...mine, deadline: 0, cap: maxHold ? Math.ceil(latest + maxHold) : undefined };
    const fence = Math.max(floor, draft.fence + 1, Math.floor(latest * 1000));
    return { status: "yes", fence: extend(draft, at, granted, ttl, fence) };
  }

  if (!heartbeat) return { status: "no" };
  if (place < 0) {
    place = draft.waiters.length;
    if (place >= attempt.maxWaiters) return { status: "full" };
    draft.waiters = draft.waiters.concat(ticket);
  }
  const soonest = draft.holders.reduce((least, holder) => Math.min(least, holder.deadline), Infinity);
  return { status: "wait", ahead: place, retryIn: soonest < Infinity ? Math.ceil(soonest - earliest) : 0 };
}

function renew(draft: Draft, renewal: Renewal): Answer {
  const at = draft.holders.findIndex((holder) => means(renewal, holder));
  const mine = draft.holders[at];
  admit(draft);
  if (!mine?.fence) return { status: "no" };
  return { status: "yes", fence: extend(draft, at, mine, renewal.ttl, renewal.floor), token: mine.token };
}

function release(draft: Draft, whom: Whom): Answer {
  const leaving = draft.holders.filter((holder) => means(whom, holder));
  draft.holders = draft.holders.filter((holder) => !means(whom, holder));
  // This always writes, which shuts out an acquire of the same token that is still on its way.
  if (whom.token && leaving.length === 0)
    draft.waiters = draft.waiters.filter(({ token }) => token !== whom.token);
  admit(draft);
  return { status: leaving.some((holder) => holder.fence) ? "yes" : "no" };
}

function describe({ holders, now }: Draft): Answer {
  const described = holders.map((holder) => ({
    id: nameOf(holder),
    fence: holder.fence ?? 0,
    weight: holder.weight,
    expiresIn: Math.max(0, Math.floor(holder.deadline - now.latest)),
  }));
  return { status: "yes", holders: described.filter((holder) => holder.fence) };
}

const isTicket = ({ token, id, weight, limit, deadline, fence = 1, cap = 1 }: Ticket): boolean =>
  typeof token === "string" &&
  typeof id === "string" &&
  [weight, limit, deadline, fence, cap].every((number) => Number.isSafeInteger(number) && number > 0);

export const gate: Machine<GateState, Request, Answer & { woken: string[] }> = {
  step(state, now, request) {
    const before = state ?? { fence: 0, holders: [], waiters: [] };
    const live = before.holders.filter((holder) => holder.deadline > now.earliest);
    const draft: Draft = { fence: before.fence, holders: live, waiters: before.waiters, now, woken: [] };
    if (request.op === "holders") return [state, { ...describe(draft), woken: [] }];

    const answer =
      request.op === "acquire"
        ? acquire(draft, request)
        : request.op === "renew"
          ? renew(draft, request)
          : release(draft, request);
    const { fence, holders, waiters, woken } = draft;
    const isSame =
      waiters === before.waiters &&
      holders.length === before.holders.length &&
      holders.every((holder, at) => holder === before.holders[at]);
    return [isSame ? state : { fence, holders, waiters }, { ...answer, woken }];
  },

  keepUntil({ fence, holders, waiters }) {
    const later = (last: number, ticket: Ticket): number => Math.max(last, ticket.deadline);
    return holders.reduce(later, waiters.reduce(later, fence / 1000 + 1));
  },

  isState: ({ fence, holders, waiters }) =>
    Number.isSafeInteger(fence) &&
    fence < Number.MAX_SAFE_INTEGER &&
    holders.every((holder) => isTicket(holder) && (holder.fence ?? 0) <= fence) &&
    waiters.every(isTicket),
};
