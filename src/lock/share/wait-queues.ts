/**
 * The parties that wait for a share lock. Of those that may go, the one that came first does.
 *
 * To ask every waiter after every change would cost the square of their number. So waiters to whom the rules give
 * the same answer stand in one queue, and only its first is asked. A party that is nested in an exclusive is an
 * exception to its queue, but that shows when it arrives: the calls around a party never gain anything later.
 */
import { Alarm } from "../../core/alarm.ts";
import { LockTimeoutError } from "../../core/errors.ts";
import { SetMap } from "../../core/set-map.ts";
import { compatibilityKeyOf } from "./loans.ts";
import { ancestorsOf, isInside, type Party, type Purpose } from "./party.ts";
import type { ShareTable } from "./table.ts";

export interface WaitLimits {
  timeout: number;
  signal?: AbortSignal;
}

interface Waiter {
  /** Orders the waiters by arrival. */
  ticket: number;
  alarm: Alarm;
  /** Its queue, if it waits to take shares back. */
  reclaimQueue?: string;
}

function firstOf(parties: ReadonlySet<Party>): Party | undefined {
  return parties.values().next().value;
}

export class WaitQueues {
  readonly #table: ShareTable;
  readonly #waiters = new Map<Party, Waiter>();
  readonly #sharers = new Set<Party>();
  /** Those of `#sharers` that arrived inside a share, and so need not let a waiting exclusive go first. */
  readonly #nestedSharers = new Set<Party>();
  readonly #exclusives = new Set<Party>();
  readonly #exclusivesByPurpose = new SetMap<Purpose, Party>();
  readonly #reclaimQueues = new SetMap<string, Party>();
  /** The reclaim queues that a party has joined with an old ticket, as one does that gives up on going exclusive. */
  readonly #unsorted = new Set<string>();
  #tickets = 0;

  constructor(table: ShareTable) {
    this.#table = table;
  }

  /** In arrival order. */
  parties(): IterableIterator<Party> {
    return this.#waiters.keys();
  }

  has(party: Party): boolean {
    return this.#waiters.has(party);
  }

  /** Takes all that it holds, lends or waits for from a party whose call has ended. */
  remove(party: Party): void {
    const lenders = [...this.#table.loans.lendersOf(party)];
    this.#table.remove(party);
    this.#dequeue(party);
    this.#waiters.delete(party);
    // One that was waiting to take this share back may have nothing left to wait for.
    for (const lender of lenders) {
      const waiter = this.#waiters.get(lender);
      if (waiter?.reclaimQueue !== undefined && !this.#table.isLending(lender)) this.#enqueue(lender, waiter);
    }
    this.admit();
  }

  /** Lets in everyone who can go now. Call it after each change. */
  admit(newcomer?: Party): void {
    for (let party = this.#next(newcomer); party; party = this.#next(newcomer)) {
      this.#table.enter(party);
      this.#dequeue(party);
      this.#waiters.get(party)?.alarm.ring();
      this.#waiters.delete(party);
    }
  }

  /** Resolves once the party has entered. One that gives up keeps its place until it is removed. */
  async wait(party: Party, { timeout, signal }: WaitLimits): Promise<void> {
    const alarm = new Alarm();
    const waiter = { ticket: this.#waiters.get(party)?.ticket ?? this.#tickets++, alarm };
    this.#waiters.set(party, waiter);
    this.#enqueue(party, waiter);
    this.admit(party);
    if (alarm.hasRung || (await alarm.wait(timeout, { signal, keepAlive: true }))) return;
    throw new LockTimeoutError(`Cannot take a share lock: it was still busy after ${timeout} ms`);
  }

  #next(newcomer: Party | undefined): Party | undefined {
    if (this.#waiters.size === 0) return undefined;
    let next: Party | undefined;
    for (const party of [
      newcomer,
      firstOf(this.#sharers),
      this.#firstNestedSharer(),
      ...this.#firstExclusives(),
      ...this.#firstReclaimers(),
    ]) {
      if (party && this.#ticketOf(party) < this.#ticketOf(next) && this.#mayEnter(party)) next = party;
    }
    return next;
  }

  #firstNestedSharer(): Party | undefined {
    for (const party of this.#nestedSharers) {
      if (this.#table.isInsideShare(party)) return party;
      this.#nestedSharers.delete(party);
    }
    return undefined;
  }

  #firstExclusives(): (Party | undefined)[] {
    const table = this.#table;
    if (!table.isAllLent) return [];
    // Purposes count only while something is lent.
    if (table.loans.shareCount === 0) return [firstOf(this.#exclusives)];
    const queues = this.#exclusivesByPurpose;
    return Array.from(queues.keys(), (purpose) => table.firstUnblocked(queues.get(purpose)));
  }

  #firstReclaimers(): (Party | undefined)[] {
    const queues = this.#reclaimQueues;
    for (const queue of this.#unsorted) {
      const first = firstOf(queues.get(queue));
      // The order counts only once the queue can move.
      if (first && !this.#mayEnter(first)) continue;
      this.#unsorted.delete(queue);
      const inOrder = [...queues.get(queue)].sort((a, b) => this.#ticketOf(a) - this.#ticketOf(b));
      for (const party of inOrder) queues.delete(queue, party);
      for (const party of inOrder) queues.add(queue, party);
    }
    return Array.from(queues.keys(), (queue) => firstOf(queues.get(queue)));
  }

  /** `Infinity` for one that is not waiting. */
  #ticketOf(party: Party | undefined): number {
    return (party && this.#waiters.get(party))?.ticket ?? Infinity;
  }

  #mayEnter(party: Party): boolean {
    const table = this.#table;
    switch (party.mode) {
      case "shared":
        return table.mayShare(party, this.#ticketOf(firstOf(this.#exclusives)) < this.#ticketOf(party));
      case "exclusive":
        return table.mayEnterExclusive(party);
      case "yield":
        return table.mayReclaim(party);
      case "defer":
        return table.mayReclaim(party) && !this.#hasCompatibleWaiter(party);
    }
  }

  /** Whether someone that `party` is deferring to still wants, or is doing, what it is compatible with. */
  #hasCompatibleWaiter(party: Party): boolean {
    const table = this.#table;
    return !!party.compatible?.some(
      (purpose) =>
        table.firstUnblocked(this.#exclusivesByPurpose.get(purpose)) ??
        table.firstUnblocked(table.loans.lendersFor(purpose), (lender) => !isInside(party, lender)),
    );
  }

  #enqueue(party: Party, waiter: Waiter): void {
    this.#dequeue(party);
    if (party.mode === "shared") {
      this.#sharers.add(party);
      if (this.#table.isInsideShare(party)) this.#nestedSharers.add(party);
    } else if (party.mode === "exclusive") {
      this.#exclusives.add(party);
      this.#exclusivesByPurpose.add(party.purpose, party);
    } else {
      waiter.reclaimQueue = this.#reclaimQueueOf(party, waiter);
      this.#reclaimQueues.add(waiter.reclaimQueue, party);
      if (waiter.ticket < this.#tickets - 1) this.#unsorted.add(waiter.reclaimQueue);
    }
  }

  /** Names all that the answer to a party that yields or defers depends on. */
  #reclaimQueueOf(party: Party, { ticket }: Waiter): string {
    const isLending = this.#table.isLending(party);
    if (party.mode === "yield") return `yield ${isLending}`;
    // It does not defer to a yield that it is inside, as others do.
    const isAlone = ancestorsOf(party, (outer) => outer.mode === "yield" && !!outer.purpose).length > 0;
    return isAlone ? `alone ${ticket}` : `defer ${isLending} ${compatibilityKeyOf(party)}`;
  }

  #dequeue(party: Party): void {
    this.#sharers.delete(party);
    this.#nestedSharers.delete(party);
    this.#exclusives.delete(party);
    this.#exclusivesByPurpose.delete(party.purpose, party);
    const reclaimQueue = this.#waiters.get(party)?.reclaimQueue;
    if (reclaimQueue !== undefined) this.#reclaimQueues.delete(reclaimQueue, party);
  }
}
