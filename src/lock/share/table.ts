/** Who holds a share lock, and the rules for who may go next. */
import { Loans } from "./loans.ts";
import { ancestorsOf, type Party } from "./party.ts";

export class ShareTable {
  readonly shares: Set<Party> = new Set();
  /** One exclusive, and those nested in it. */
  readonly exclusives: Set<Party> = new Set();
  readonly loans: Loans = new Loans();

  /** Whether an exclusive that has lent its own shares would find nothing held against it. */
  get isAllLent(): boolean {
    return this.exclusives.size === 0 && this.loans.shareCount === this.shares.size;
  }

  /** Starts lending the shares around `party`. */
  lend(party: Party): void {
    this.loans.begin(party, this.#sharesAround(party));
  }

  isInsideShare(party: Party): boolean {
    return this.#sharesAround(party).length > 0;
  }

  isLending(party: Party): boolean {
    return this.loans.countLentBy(party) > 0;
  }

  /** Gives a party what it has asked for. For one that yields or defers, that is only its shares back. */
  enter(party: Party): void {
    this.loans.end(party);
    if (party.mode === "shared") this.shares.add(party);
    else if (party.mode === "exclusive") this.exclusives.add(party);
  }

  remove(party: Party): void {
    this.shares.delete(party);
    this.exclusives.delete(party);
    this.loans.forget(party);
    this.loans.end(party);
  }

  /** `isBehindExclusive`: an exclusive has been waiting for longer than this sharer. */
  mayShare(party: Party, isBehindExclusive: boolean): boolean {
    if (this.exclusives.size > 0) return !this.#isHeldAgainst(party);
    if (this.isInsideShare(party)) return true;
    return !isBehindExclusive && !this.loans.blockSharers;
  }

  mayEnterExclusive(party: Party): boolean {
    if (this.exclusives.size > 0) return !this.#isHeldAgainst(party);
    const { loans } = this;
    const ownUnlent = this.#sharesAround(party).filter((share) => loans.lendersOf(share).size === 0);
    return loans.shareCount + ownUnlent.length === this.shares.size && !loans.blockingShareFor(party);
  }

  /** A party that has lent shares goes on only once no other chain is exclusive. */
  mayReclaim(party: Party): boolean {
    return !this.isLending(party) || !this.#isHeldAgainst(party);
  }

  /** The first of `parties` that no lent share blocks. They have one purpose, and have lent their own shares. */
  firstUnblocked(
    parties: ReadonlySet<Party>,
    counts: (party: Party) => boolean = () => true,
  ): Party | undefined {
    const { loans } = this;
    for (const party of parties) {
      if (!counts(party)) continue;
      const share = loans.blockingShareFor(party);
      if (!share) return party;
      // That share blocks all the others too, but for those inside it.
      for (const inner of loans.lendersOf(share)) {
        if (parties.has(inner) && counts(inner) && !loans.blockingShareFor(inner)) return inner;
      }
      break;
    }
    return undefined;
  }

  /** Whether a call chain other than the party's own is exclusive. */
  #isHeldAgainst(party: Party): boolean {
    return this.exclusives.size > 0 && ancestorsOf(party, (outer) => this.exclusives.has(outer)).length === 0;
  }

  #sharesAround(party: Party): Party[] {
    return ancestorsOf(party, (outer) => this.shares.has(outer));
  }
}
