/**
 * The gate: one state machine under every lock.
 *
 * A gate has holders, each with a weight and its own deadline, and a first-come queue of waiters. A bidder
 * fits if the holders' weights and its own stay within its limit. A mutex or a writer weighs the `WHOLE`
 * gate; a semaphore's bidders weigh what they ask for. Only the head of the queue is ever considered, so
 * light bidders cannot starve a heavy one.
 *
 * The hard part is the hand-over, as the waiter at the head may be dead. Say that A holds, and B and C wait:
 *
 * 1. B and C keep their places by repeating their `acquire`. Each repeat moves their deadline a heartbeat on.
 *    If they are in one process, a single `keep` does that for both.
 * 2. A releases. In that same step B moves among the holders, with its short deadline and no fence: it has a
 *    reservation. The gate is never seen free, so no newcomer can slip in.
 * 3. B is woken, or polls, and repeats its `acquire`. That turns the reservation into a term, with a fence.
 * 4. If B has died, its reservation lapses within a heartbeat, and C's next repeat finds the gate free.
 *
 * So a dead waiter blocks the gate for a heartbeat and not for a ttl. A gate has no timer: if it is A that dies, the
 * first request after its deadline does what step 2 does.
 *
 * Step 3 leaves the gate idle for a round trip. So if B's token ends in `DIRECT`, step 2 gives B its fence too, and
 * leaves its short deadline. B begins as soon as it hears, and renews meanwhile. Until that renewal is answered it can
 * be sure only of a heartbeat, which is too little for work that blocks its process for longer. So this is done only
 * where the last turn was quick, which is also where the round trip counts.
 *
 * A fence is the larger of the last one plus 1 and the clock in microseconds. The record stays until the
 * clock has passed its fence, so fences keep growing after it is gone.
 *
 * lua.ts is this same machine for Redis; a property test holds the two equal.
 */

import type { Effect, Machine } from "../../store/machine.ts";
import type { ClockBounds } from "../../store/store.ts";
import {
  type AcquireRequest,
  DIRECT,
  freesOthers,
  type GateAnswer,
  type GateRequest,
  type GateResult,
  type HolderRef,
  type KeepRequest,
  type Listed,
  onlyLists,
  type RenewRequest,
} from "./requests.ts";

/** A waiter, a reservation or a holder. It is stored as it is, so its fields never change. */
interface Bidder {
  token: string;
  /** Empty if the user gave none. */
  id: string;
  weight: number;
  limit: number;
  deadline: number;
  /** Absent until the bidder is granted. */
  fence?: number;
  /** The latest deadline that renewals can reach, if there is one. */
  cap?: number;
  /** When it joined the queue. Only a waiter has it, and none of release 0.2.0. */
  since?: number;
}

export interface GateState {
  /** The last fence given. */
  fence: number;
  /** Reservations too. */
  holders: Bidder[];
  waiters: Bidder[];
}

/** The state during a step, without the holders that have expired. `waiters` is replaced, and never changed. */
interface Draft extends GateState {
  now: ClockBounds;
  reserved: string[];
}

/** A turn was quick if it began less than this long ago. Its fence tells when that was. */
const QUICK_TURN_MS = 1000;

const holderIdOf = ({ id, token }: Bidder): string => id || token;

const isGranted = (bidder: Bidder): bidder is Bidder & { fence: number } => bidder.fence !== undefined;

/** A token also finds a reservation. An id finds only a holder that has been granted. */
function matches(holder: HolderRef, bidder: Bidder): boolean {
  return "token" in holder
    ? bidder.token === holder.token
    : isGranted(bidder) && holderIdOf(bidder) === holder.id;
}

const weightOf = (bidders: Bidder[]): number => bidders.reduce((sum, { weight }) => sum + weight, 0);

/** `used` is the holders' weight. One id never holds twice. One that is missing, or starts the token, is unique. */
function fits({ holders }: Draft, bidder: Bidder, used = weightOf(holders)): boolean {
  if (used + bidder.weight > bidder.limit) return false;
  return (
    bidder.token.startsWith(bidder.id && `${bidder.id}-`) ||
    !holders.some((holder) => holderIdOf(holder) === bidder.id)
  );
}

const nextFence = ({ fence, now }: Draft): number => Math.max(fence + 1, Math.floor(now.latest * 1000));

/** Moves a waiter among the holders, with the deadline of its place. */
function admit(draft: Draft, { since: _, ...waiter }: Bidder, isDirect: boolean): void {
  const { token, deadline } = waiter;
  if (isDirect) draft.fence = nextFence(draft);
  draft.holders.push(isDirect ? { ...waiter, fence: draft.fence } : waiter);
  draft.reserved.push(isDirect ? `${token} ${draft.fence} ${deadline}` : token);
}

/** Drops dead waiters from the head of the queue, and reserves the gate for each live one that fits. */
function reserveForWaiters(draft: Draft): void {
  if (draft.waiters.length === 0) return;
  const wasQuick = draft.now.earliest - draft.fence / 1000 < QUICK_TURN_MS;
  let used = weightOf(draft.holders);
  let passed = 0;
  for (const head of draft.waiters) {
    if (head.deadline > draft.now.earliest) {
      if (!fits(draft, head, used)) break;
      used += head.weight;
      admit(draft, head, wasQuick && head.token.endsWith(DIRECT));
    }
    passed++;
  }
  if (passed > 0) draft.waiters = draft.waiters.slice(passed);
}

/**
 * Gives a holder a term of `ttl` from now and a fence of at least `leastFence`, and returns its fence.
 * A term never gets shorter, so a late or repeated request cannot end it before its holder expects.
 */
function extend(draft: Draft, holder: Bidder, ttl: number, leastFence = 0): number {
  const wanted = Math.min(Math.ceil(draft.now.latest + ttl), holder.cap ?? Infinity);
  const deadline = isGranted(holder) ? Math.max(holder.deadline, wanted) : wanted;
  const fence = Math.max(holder.fence ?? 0, leastFence);
  const at = draft.holders.findIndex(({ token }) => token === holder.token);
  draft.holders[at] = { ...holder, fence, deadline };
  draft.fence = Math.max(draft.fence, fence);
  return fence;
}

/** Turns a reservation into a term. One that was granted before keeps its fence. */
function grant(draft: Draft, bidder: Bidder, { ttl, maxHold, leastFence = 0 }: AcquireRequest): GateAnswer {
  const { latest } = draft.now;
  // The caller counts its hold from the request whose answer it got, so a resend moves the cap too.
  const cap = maxHold < Infinity ? Math.ceil(latest + maxHold) : undefined;
  const fence = isGranted(bidder) ? leastFence : Math.max(leastFence, nextFence(draft));
  return { status: "granted", fence: extend(draft, { ...bidder, cap }, ttl, fence) };
}

function acquire(draft: Draft, request: AcquireRequest): GateAnswer {
  const { token, id = "", weight, limit, queue } = request;
  const deadline = Math.ceil(draft.now.latest + (queue?.heartbeat ?? 0));
  const bidder: Bidder = { token, id, weight, limit, deadline };
  const isMine = (other: Bidder): boolean => other.token === token;

  // A waiter's request is its heartbeat.
  const old = draft.holders.some(isMine) ? undefined : draft.waiters.find(isMine);
  const isJustAPoll = !!old && deadline - old.deadline < (queue?.slack ?? -Infinity);
  if (old && !isJustAPoll)
    draft.waiters = draft.waiters.with(draft.waiters.indexOf(old), { ...old, ...bidder });
  reserveForWaiters(draft);

  const reservation = draft.holders.find(isMine);
  if (reservation) return grant(draft, reservation, request);
  if (draft.waiters.length === 0 && fits(draft, bidder)) {
    draft.holders.push(bidder);
    return grant(draft, bidder, request);
  }

  if (!queue) return { status: "refused" };
  let ahead = old ? draft.waiters.findIndex(isMine) : -1;
  if (ahead < 0) {
    ahead = draft.waiters.length;
    if (ahead >= queue.maxWaiters) return { status: "full" };
    draft.waiters = draft.waiters.concat({ ...bidder, since: Math.floor(draft.now.latest) });
  }
  const soonest = draft.holders.reduce((least, holder) => Math.min(least, holder.deadline), Infinity);
  return {
    status: "waiting",
    ahead,
    retryIn: soonest < Infinity ? Math.ceil(soonest - draft.now.earliest) : 0,
    time: Math.ceil(draft.now.latest),
  };
}

function keepPlaces(draft: Draft, { tokens, heartbeat }: KeepRequest): GateAnswer {
  const deadline = Math.ceil(draft.now.latest + heartbeat);
  const absent = new Set(tokens);
  const isNamed = ({ token }: Bidder): boolean => absent.has(token);
  if (draft.waiters.some(isNamed))
    draft.waiters = draft.waiters.map((waiter) => (isNamed(waiter) ? { ...waiter, deadline } : waiter));
  reserveForWaiters(draft);
  for (const { token } of draft.waiters) absent.delete(token);
  return { status: "kept", absent: [...absent] };
}

function renew(draft: Draft, { holder, ttl, leastFence }: RenewRequest): GateAnswer {
  const bidder = draft.holders.find((each) => matches(holder, each));
  reserveForWaiters(draft);
  if (!bidder || !isGranted(bidder)) return { status: "refused" };
  return { status: "renewed", fence: extend(draft, bidder, ttl, leastFence), token: bidder.token };
}

function removeHolders(draft: Draft, isLeaving: (bidder: Bidder) => boolean): GateAnswer {
  const wasHeld = draft.holders.some((bidder) => isLeaving(bidder) && isGranted(bidder));
  draft.holders = draft.holders.filter((bidder) => !isLeaving(bidder));
  reserveForWaiters(draft);
  return { status: wasHeld ? "released" : "refused" };
}

function release(draft: Draft, holder: HolderRef): GateAnswer {
  const isLeaving = (bidder: Bidder): boolean => matches(holder, bidder);
  if ("token" in holder && !draft.holders.some(isLeaving)) {
    // A new list counts as a change even if it is equal. So the record gets a new version, which shuts out an
    // acquire of this token that is still on its way.
    draft.waiters = draft.waiters.filter(({ token }) => token !== holder.token);
  }
  return removeHolders(draft, isLeaving);
}

function list(bidders: Bidder[], now: ClockBounds): GateAnswer {
  const describe = (bidder: Bidder): Listed => ({
    token: bidder.token,
    id: holderIdOf(bidder),
    weight: bidder.weight,
    fence: bidder.fence ?? 0,
    expiresIn: Math.max(0, Math.floor(bidder.deadline - now.latest)),
    since: isGranted(bidder) ? undefined : bidder.since,
  });
  return {
    status: "listed",
    bidders: bidders.filter(({ deadline }) => deadline > now.earliest).map(describe),
  };
}

function answerTo(request: GateRequest, draft: Draft): GateAnswer {
  switch (request.op) {
    case "acquire":
      return acquire(draft, request);
    case "keep":
      return keepPlaces(draft, request);
    case "renew":
      return renew(draft, request);
    case "release":
      return release(draft, request.holder);
    case "releaseAll":
      return removeHolders(draft, isGranted);
    case "holders":
      return list(draft.holders, draft.now);
    case "waiters":
      return list([...draft.holders, ...draft.waiters], draft.now);
  }
}

function isUnchanged(before: GateState, { holders, waiters }: Draft): boolean {
  return (
    waiters === before.waiters &&
    holders.length === before.holders.length &&
    holders.every((holder, at) => holder === before.holders[at])
  );
}

const isBidder = ({ token, id, weight, limit, deadline, fence = 1, cap = 1, since = 0 }: Bidder): boolean =>
  typeof token === "string" &&
  typeof id === "string" &&
  Number.isSafeInteger(since) &&
  [weight, limit, deadline, fence, cap].every((number) => Number.isSafeInteger(number) && number > 0);

const EFFECTS: Record<GateRequest["op"], Effect> = {
  acquire: "grow",
  holders: "grow",
  waiters: "grow",
  keep: "keep",
  renew: "keep",
  release: "free",
  releaseAll: "free",
};

export const gate: Machine<GateState, GateRequest, GateResult> = {
  name: "gate 2",
  failsFast: (request) => !freesOthers(request),
  effect: ({ op }) => EFFECTS[op],
  isHarmless: (request) => request.op === "renew" || request.op === "keep" || onlyLists(request),

  step(state, now, request) {
    const before = state ?? { fence: 0, holders: [], waiters: [] };
    const unexpired = before.holders.filter((holder) => holder.deadline > now.earliest);
    const draft: Draft = {
      fence: before.fence,
      holders: unexpired,
      waiters: before.waiters,
      now,
      reserved: [],
    };
    const answer = answerTo(request, draft);
    const { fence, holders, waiters, reserved } = draft;
    const writesNothing = onlyLists(request) || isUnchanged(before, draft);
    return { state: writesNothing ? state : { fence, holders, waiters }, result: { answer, reserved } };
  },

  keepUntil({ fence, holders, waiters }) {
    const later = (last: number, bidder: Bidder): number => Math.max(last, bidder.deadline);
    return holders.reduce(later, waiters.reduce(later, fence / 1000 + 1));
  },

  parse(stored: GateState) {
    const { fence, holders, waiters } = stored;
    const isValid =
      Number.isSafeInteger(fence) &&
      fence < Number.MAX_SAFE_INTEGER &&
      holders.every((holder) => isBidder(holder) && (holder.fence ?? 0) <= fence) &&
      waiters.every(isBidder);
    return isValid ? stored : undefined;
  },
};
