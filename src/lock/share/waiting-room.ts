/**
 * The parties that wait for a share lock. Of those that may go, the one that came first does.
 *
 * To ask every waiter after every change would cost the square of their number. So waiters to whom the rules give
 * the same answer stand in one line, and only its first is asked. A party that is nested in an exclusive is an
 * exception to its line, but that shows when it arrives: the calls around a party never gain anything later.
 */
import { Alarm } from "../../core/alarm.ts";
import { LockTimeoutError } from "../../core/errors.ts";
import { SetMap } from "../../core/set-map.ts";
import { termsOf } from "./loans.ts";
import { around, isInside, type Party, type Purpose } from "./party.ts";
import type { ShareTable } from "./table.ts";

export interface Patience {
  timeout: number;
  signal?: AbortSignal;
}

interface Waiter {
  /** Orders the waiters by arrival. */
  ticket: number;
  alarm: Alarm;
  /** Its line, if it waits to take shares back. */
  returnLine?: string;
}

function firstOf(parties: ReadonlySet<Party>): Party | undefined {
  return parties.values().next().value;
}

export class WaitingRoom {
  readonly #table: ShareTable;
  readonly #waiters = new Map<Party, Waiter>();
  readonly #sharers = new Set<Party>();
  /** Those of `#sharers` that arrived inside a share, and so need not let a waiting exclusive go first. */
  readonly #nestedSharers = new Set<Party>();
  readonly #exclusives = new Set<Party>();
  readonly #exclusivesByPurpose = new SetMap<Purpose, Party>();
  readonly #returnLines = new SetMap<string, Party>();
  /** The return lines that a party has joined with an old ticket, as one does that gives up on going exclusive. */
  readonly #disordered = new Set<string>();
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
  dismiss(party: Party): void {
    const lenders = [...this.#table.loans.lendersOf(party)];
    this.#table.remove(party);
    this.#leaveLine(party);
    this.#waiters.delete(party);
    // One that was waiting to take this share back may have nothing left to wait for.
    for (const lender of lenders) {
      const waiter = this.#waiters.get(lender);
      if (waiter?.returnLine !== undefined && !this.#table.isLending(lender)) this.#joinLine(lender, waiter);
    }
    this.admit();
  }

  /** Lets in everyone who can go now. Call it after each change. */
  admit(newcomer?: Party): void {
    for (let party = this.#next(newcomer); party; party = this.#next(newcomer)) {
      this.#table.enter(party);
      this.#leaveLine(party);
      this.#waiters.get(party)?.alarm.ring();
      this.#waiters.delete(party);
    }
  }

  /** Resolves once the party has entered. One that gives up keeps its place until it is dismissed. */
  async wait(party: Party, { timeout, signal }: Patience): Promise<void> {
    const alarm = new Alarm();
    const waiter = { ticket: this.#waiters.get(party)?.ticket ?? this.#tickets++, alarm };
    this.#waiters.set(party, waiter);
    this.#joinLine(party, waiter);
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
      ...this.#firstReturners(),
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
    const lines = this.#exclusivesByPurpose;
    return Array.from(lines.keys(), (purpose) => table.firstUnrefused(lines.get(purpose)));
  }

  #firstReturners(): (Party | undefined)[] {
    const lines = this.#returnLines;
    for (const line of this.#disordered) {
      const first = firstOf(lines.get(line));
      // The order counts only once the line can move.
      if (first && !this.#mayEnter(first)) continue;
      this.#disordered.delete(line);
      const inOrder = [...lines.get(line)].sort((a, b) => this.#ticketOf(a) - this.#ticketOf(b));
      for (const party of inOrder) lines.delete(line, party);
      for (const party of inOrder) lines.add(line, party);
    }
    return Array.from(lines.keys(), (line) => firstOf(lines.get(line)));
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
        return table.mayExclude(party);
      case "yield":
        return table.mayTakeBack(party);
      case "defer":
        return table.mayTakeBack(party) && !this.#hasCompatibleWaiter(party);
    }
  }

  /** Whether someone that `party` is deferring to still wants, or is doing, what it is compatible with. */
  #hasCompatibleWaiter(party: Party): boolean {
    const table = this.#table;
    return !!party.compatible?.some(
      (purpose) =>
        table.firstUnrefused(this.#exclusivesByPurpose.get(purpose)) ??
        table.firstUnrefused(table.loans.lendersFor(purpose), (lender) => !isInside(party, lender)),
    );
  }

  #joinLine(party: Party, waiter: Waiter): void {
    this.#leaveLine(party);
    if (party.mode === "shared") {
      this.#sharers.add(party);
      if (this.#table.isInsideShare(party)) this.#nestedSharers.add(party);
    } else if (party.mode === "exclusive") {
      this.#exclusives.add(party);
      this.#exclusivesByPurpose.add(party.purpose, party);
    } else {
      waiter.returnLine = this.#returnLineOf(party, waiter);
      this.#returnLines.add(waiter.returnLine, party);
      if (waiter.ticket < this.#tickets - 1) this.#disordered.add(waiter.returnLine);
    }
  }

  /** Names all that the answer to a party that yields or defers depends on. */
  #returnLineOf(party: Party, { ticket }: Waiter): string {
    const isLending = this.#table.isLending(party);
    if (party.mode === "yield") return `yield ${isLending}`;
    // It does not defer to a yield that it is inside, as others do.
    const isAlone = around(party, (outer) => outer.mode === "yield" && !!outer.purpose).length > 0;
    return isAlone ? `alone ${ticket}` : `defer ${isLending} ${termsOf(party)}`;
  }

  #leaveLine(party: Party): void {
    this.#sharers.delete(party);
    this.#nestedSharers.delete(party);
    this.#exclusives.delete(party);
    this.#exclusivesByPurpose.delete(party.purpose, party);
    const returnLine = this.#waiters.get(party)?.returnLine;
    if (returnLine !== undefined) this.#returnLines.delete(returnLine, party);
  }
}
