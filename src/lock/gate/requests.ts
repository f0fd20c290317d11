/**
 * What a gate can be asked, and what it answers. All but a `HostWait` is plain data, and times are whole milliseconds.
 */
import type { Stopwatch } from "../../core/clock.ts";

/** The weight and the limit of an exclusive holder, and one more than any semaphore's limit. */
export const WHOLE: number = 2 ** 31;

/** Ends the token of a waiter that can begin on the notice of its turn, and so may be given its fence unasked. */
export const DIRECT = "!";

/** A holder is known by the token of the call that made it and, to other processes, by its id. */
export type HolderRef = { token: string } | { id: string };

/** Asks for the gate. A waiter sends the same request again and again, until it is granted. */
export interface AcquireRequest {
  op: "acquire";
  /** Names this call, and no other. */
  token: string;
  /** The name that the user gave the holder. Default: its token. */
  id?: string;
  /** It fits if its weight and those of the holders come to no more than its limit. */
  weight: number;
  limit: number;
  ttl: number;
  /** How far past its grant the term may be renewed. It may be `Infinity`. */
  maxHold: number;
  leastFence?: number;
  /** How to wait if it does not fit. Without this, it is refused. */
  queue?: Queueing;
}

export interface Queueing {
  heartbeat: number;
  maxWaiters: number;
  /** A repeat that would move the deadline by less than this leaves it, and so is only a read. */
  slack?: number;
  /**
   * Whether a store that runs the gate itself may answer with a `HostWait`. The name is sent to Durable Objects of
   * other releases, so it must not change.
   */
  canBeWatched?: boolean;
}

export interface RenewRequest {
  op: "renew";
  holder: HolderRef;
  ttl: number;
  leastFence?: number;
}

/** By token, this also gives up a place in the queue or a reservation. */
export interface ReleaseRequest {
  op: "release";
  holder: HolderRef;
}

/** One heartbeat for several waiters. */
export interface KeepRequest {
  op: "keep";
  tokens: string[];
  heartbeat: number;
}

export type GateRequest =
  | AcquireRequest
  | KeepRequest
  | RenewRequest
  | ReleaseRequest
  | { op: "releaseAll" }
  | { op: "holders" | "waiters" };

/** A holder, a reservation or a waiter, as a gate lists it. Only a holder has a fence above 0. */
export interface Listed {
  token: string;
  /** Its token, if it has no other. */
  id: string;
  weight: number;
  fence: number;
  expiresIn: number;
  /** When a waiter joined the queue, by the store's clock, if that is known. */
  since?: number;
}

export interface Waiting {
  status: "waiting";
  /** How many stand before it in the queue. */
  ahead: number;
  /** How soon a holder's term ends. */
  retryIn: number;
  /** By the store's clock, the request had been sent by then. Without it, a direct grant is claimed like any other. */
  time?: number;
  hostWait?: HostWait;
}

/** For a time, the store keeps a waiter's place and claims its turn for it, so that it need not ask. */
export interface HostWait {
  lastsFor: number;
  /** Resolves to nothing if the wait ends first, for any reason. It never rejects. */
  turn: Promise<Granted | undefined>;
}

export interface Granted {
  status: "granted";
  fence: number;
  /** For a grant that answers no request: started no later than its term. Any other counts from its request. */
  age?: Stopwatch;
  /** For a direct grant: the length of its first term, which is what was left of the waiter's place. */
  firstTerm?: number;
}

export type GateAnswer =
  | Granted
  | Waiting
  | { status: "full" }
  /** Of two stores' halves, the first ran out before the second was granted. The token has to be given up. */
  | { status: "lapsed" }
  /** `absent` are no longer in the queue: their turn has come, or they have lost their places. */
  | { status: "kept"; absent: string[] }
  | { status: "renewed"; fence: number; token: string }
  | { status: "released" }
  /** The holders and the reservations. For "waiters", the queue follows them in its order. */
  | { status: "listed"; bidders: Listed[] }
  /** The gate is busy, or the holder to renew or release is not there. */
  | { status: "refused" };

/** All that one request comes to. */
export interface GateResult {
  answer: GateAnswer;
  /** A notice for each waiter whose turn has just come: see `parseNotice`. */
  reserved: string[];
}

/** A fence that a waiter has been given unasked, until `deadline` by the store's clock. */
export interface DirectGrant {
  fence: number;
  deadline: number;
}

/** The notice of a reservation is its token. That of a direct grant is `<token> <fence> <deadline>`. */
export function parseNotice(notice: string): { token: string; grant?: DirectGrant } {
  const [token = "", fence, deadline] = notice.split(" ");
  return deadline ? { token, grant: { fence: Number(fence), deadline: Number(deadline) } } : { token };
}

/** Puts a request to the gate at `key`. */
export type AskGate = (key: string, request: GateRequest) => Promise<GateAnswer>;

/** The token that a request is about, if it has one. */
export function tokenOf(request: GateRequest): string | undefined {
  if (request.op === "acquire") return request.token;
  return "holder" in request && "token" in request.holder ? request.holder.token : undefined;
}

/** Whether a request frees whoever holds when it arrives. Sent anew, it could free a later holder. */
export function freesOthers(request: GateRequest): boolean {
  return request.op === "releaseAll" || (request.op === "release" && "id" in request.holder);
}

export function onlyLists({ op }: GateRequest): boolean {
  return op === "holders" || op === "waiters";
}
