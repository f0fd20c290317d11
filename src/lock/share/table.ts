/**
 * Who holds and who waits for a share lock, and the rules for who may go next.
 *
 * Each call is a `Party`, linked to the call that it was made inside. That chain does what a thread does in
 * Rails' ShareLock, except that it can fork: two exclusives side by side inside one share exclude each other.
 * A party that yields, or waits to go exclusive, lends the shares of the calls around it.
 */
export type Purpose = string | undefined;

export interface Party {
  /** "yield" is `yieldShares`; "defer" is an exclusive on its way out, letting compatible waiters go first. */
  mode: "shared" | "exclusive" | "yield" | "defer";
  outer: Party | undefined;
  purpose?: Purpose;
  /** The purposes that it lends its shares to. */
  compatible?: readonly Purpose[];
  blocksSharers?: boolean;
  /** Whether its call has ended. */
  isOver?: boolean;
}

export class ShareTable {
  readonly shares: Set<Party> = new Set();
  /** One exclusive, and those nested in it. */
  readonly exclusives: Set<Party> = new Set();
  /** The parties that have shares to lend and are lending them, with those shares. */
  readonly lenders: Map<Party, Party[]> = new Map();

  /** Starts lending the shares around `party`. */
  lend(party: Party): void {
    const shares = this.#around(party, this.shares);
    if (shares.length > 0) this.lenders.set(party, shares);
  }

  isLending(party: Party): boolean {
    return this.#lentBy(party).length > 0;
  }

  remove(party: Party): void {
    this.shares.delete(party);
    this.exclusives.delete(party);
    this.lenders.delete(party);
  }

  /** Whether a call chain other than the party's own is exclusive. */
  isHeldAgainst(party: Party): boolean {
    return this.exclusives.size > 0 && this.#around(party, this.exclusives).length === 0;
  }

  /** `isBehindExclusive`: an exclusive has been waiting for longer than this sharer. */
  mayShare(party: Party, isBehindExclusive: boolean): boolean {
    if (this.exclusives.size > 0) return !this.isHeldAgainst(party);
    if (this.#around(party, this.shares).length > 0) return true;
    return (
      !isBehindExclusive &&
      ![...this.lenders.keys()].some((lender) => lender.blocksSharers && this.isLending(lender))
    );
  }

  mayExclude(party: Party): boolean {
    if (this.exclusives.size > 0) return !this.isHeldAgainst(party);
    const available = new Set(this.#around(party, this.shares));
    for (const lender of this.lenders.keys()) for (const share of this.#lentBy(lender)) available.add(share);
    return available.size === this.shares.size && !this.#isRefused(party);
  }

  /** Whether someone that `party` is deferring to still wants, or is doing, what it is compatible with. */
  hasCompatibleWaiter(party: Party, waiters: Iterable<Party>): boolean {
    return [...waiters, ...this.lenders.keys()].some(
      (other) =>
        (other.mode === "exclusive" || (other.mode === "yield" && other.purpose)) &&
        party.compatible?.includes(other.purpose) &&
        this.#around(party, new Set([other])).length === 0 &&
        !this.#isRefused(other),
    );
  }

  /** Whether a share of another chain is lent, but not to this party's purpose. */
  #isRefused(party: Party): boolean {
    const own = this.#around(party, this.shares);
    return [...this.lenders.keys()].some(
      (lender) =>
        !lender.compatible?.includes(party.purpose) &&
        this.#lentBy(lender).some((share) => !own.includes(share)),
    );
  }

  #lentBy(lender: Party): Party[] {
    return (this.lenders.get(lender) ?? []).filter((share) => this.shares.has(share));
  }

  #around(party: Party, among: Set<Party>): Party[] {
    const found: Party[] = [];
    for (let outer = party.outer; outer; outer = outer.outer) if (among.has(outer)) found.push(outer);
    return found;
  }
}
