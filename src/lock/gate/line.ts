/**
 * The waiters of this process that stand in one gate's queue.
 *
 * Each has a place of its own in the store, so the order between processes is that of arrival. But only the first of
 * them polls, or wakes when a holder's term ends. The others sleep until their turn, and one request is the heartbeat
 * of them all. So a waiter costs the store three requests, however long it waits.
 */

import { MAX_BATCH } from "../../core/batcher.ts";
import { now } from "../../core/clock.ts";
import { isTransient } from "../../core/faults.ts";
import { workCanVanish } from "../../core/flight.ts";
import { retry } from "../../core/retry.ts";
import { type Cancel, schedule } from "../../core/timers.ts";
import { ignore } from "../../core/waiting.ts";
import { forUpTo, type Route } from "./route.ts";

/** A waiter, as its line knows it. */
export interface Member {
  /** Wakes it, so that it sends a request of its own. */
  ring(): void;
  /** Tells it that it has become the first. */
  lead(): void;
}

/** Waiters that have missed the same notifications join a line within about this long of each other. */
const CHECK_DELAY_MS = 10;

const linesByRoute = /* @__PURE__ */ new WeakMap<Route, Map<string, Line>>();

/** The line for a waiter with this key and heartbeat. */
export function lineFor(route: Route, key: string, heartbeat: number): Line {
  // In workerd a waiter can vanish with its request, so each has a line of its own, and keeps its own place.
  if (workCanVanish()) return new Line(route, key, heartbeat, ignore);
  const lines = linesByRoute.get(route) ?? new Map<string, Line>();
  linesByRoute.set(route, lines);
  const name = `${heartbeat} ${key}`;
  const existing = lines.get(name);
  if (existing) return existing;
  const line: Line = new Line(route, key, heartbeat, () => lines.get(name) === line && lines.delete(name));
  lines.set(name, line);
  return line;
}

export class Line {
  readonly #route: Route;
  readonly #key: string;
  readonly #heartbeat: number;
  readonly #onEmpty: () => void;
  /** By token, in order of arrival. */
  readonly #members = new Map<string, Member>();
  #first: Member | undefined;
  #beatAt = Infinity;
  #cancelBeat: Cancel = ignore;

  constructor(route: Route, key: string, heartbeat: number, onEmpty: () => void) {
    this.#route = route;
    this.#key = key;
    this.#heartbeat = heartbeat;
    this.#onEmpty = onEmpty;
  }

  isFirst(member: Member): boolean {
    return member === this.#first;
  }

  /** `age` is how long ago the request that won its place was sent. */
  join(token: string, member: Member, age: number): void {
    this.#members.set(token, member);
    if (this.#first) this.#beatWithin(this.#heartbeat / 3 - age);
    else this.#first = member;
  }

  leave(token: string): void {
    const wasFirst = this.#members.get(token) === this.#first;
    this.#members.delete(token);
    if (!wasFirst) return;
    [this.#first] = this.#members.values();
    if (this.#first) this.#first.lead();
    else {
      this.#cancelBeat();
      this.#onEmpty();
    }
  }

  /** Finds out soon whether anyone's turn has come. */
  check(): void {
    if (this.#members.size > 1) this.#beatWithin(CHECK_DELAY_MS);
    else this.#first?.ring();
  }

  #beatWithin(ms: number): void {
    const at = now() + Math.max(0, ms);
    if (at >= this.#beatAt) return;
    this.#beatAt = at;
    this.#cancelBeat();
    this.#cancelBeat = schedule(ms, () => this.#beat(), { withoutContext: true });
  }

  #beat(): void {
    this.#beatAt = Infinity;
    // The next does not wait for this one's answer, as a request may never be answered.
    if (this.#members.size > 1) this.#beatWithin(this.#heartbeat / 3);
    const tokens = [...this.#members.keys()];
    while (tokens.length > 0) this.#keep(tokens.splice(0, MAX_BATCH));
  }

  /** Keeps these places, and rings whoever has to ask for itself. */
  async #keep(tokens: string[]): Promise<void> {
    const heartbeat = this.#heartbeat;
    let toRing: string[];
    try {
      const answer = await retry(forUpTo(heartbeat / 3), async () =>
        this.#first ? this.#route.ask(this.#key, { op: "keep", tokens, heartbeat }) : undefined,
      );
      toRing = answer?.status === "kept" ? answer.absent : [];
    } catch (error) {
      // A permanent fault ends every wait, and each waiter gets the error from a request of its own.
      toRing = isTransient(error) ? [] : tokens;
    }
    for (const token of toRing) this.#members.get(token)?.ring();
  }
}
