/** Which shares are lent, by whom and to which purposes. No question about them takes a look at every lender. */
import { SetMap } from "../../core/set-map.ts";
import { isInside, type Party, type Purpose } from "./party.ts";

interface Loan {
  /** Those of its shares that are still held. */
  shares: Set<Party>;
  groupKey: string;
}

/** The shares that are lent to one list of purposes, each with its lenders. */
interface LoanGroup {
  compatible: readonly Purpose[];
  lenders: SetMap<Party, Party>;
}

/** Equal for two parties that lend to the same purposes. */
export function compatibilityKeyOf({ compatible = [] }: Party): string {
  return JSON.stringify(compatible.map((purpose) => [typeof purpose, purpose]));
}

export class Loans {
  readonly #byLender = new Map<Party, Loan>();
  readonly #lendersByShare = new SetMap<Party, Party>();
  /** As `#lendersByShare`, for the lenders that keep new sharers out. */
  readonly #blockersByShare = new SetMap<Party, Party>();
  /** The lenders that have a purpose of their own to see through. */
  readonly #lendersByPurpose = new SetMap<Purpose, Party>();
  readonly #groups = new Map<string, LoanGroup>();

  /** How many shares are lent. */
  get shareCount(): number {
    return this.#lendersByShare.size;
  }

  get blockSharers(): boolean {
    return this.#blockersByShare.size > 0;
  }

  lenders(): IterableIterator<Party> {
    return this.#byLender.keys();
  }

  /** In the order in which they began to lend. */
  lendersOf(share: Party): ReadonlySet<Party> {
    return this.#lendersByShare.get(share);
  }

  lendersFor(purpose: Purpose): ReadonlySet<Party> {
    return this.#lendersByPurpose.get(purpose);
  }

  countLentBy(lender: Party): number {
    return this.#byLender.get(lender)?.shares.size ?? 0;
  }

  begin(lender: Party, shares: Party[]): void {
    if (shares.length === 0) return;
    const groupKey = compatibilityKeyOf(lender);
    const lent = this.#groups.get(groupKey) ?? {
      compatible: [...(lender.compatible ?? [])],
      lenders: new SetMap(),
    };
    this.#groups.set(groupKey, lent);
    this.#byLender.set(lender, { shares: new Set(shares), groupKey });
    if (lender.purpose && lender.mode !== "defer") this.#lendersByPurpose.add(lender.purpose, lender);
    for (const share of shares) {
      this.#lendersByShare.add(share, lender);
      lent.lenders.add(share, lender);
      if (lender.blocksSharers) this.#blockersByShare.add(share, lender);
    }
  }

  end(lender: Party): void {
    for (const share of this.#byLender.get(lender)?.shares ?? []) this.#withdraw(share, lender);
    this.#byLender.delete(lender);
    this.#lendersByPurpose.delete(lender.purpose, lender);
  }

  /** For a share that is no longer held. */
  forget(share: Party): void {
    for (const lender of this.lendersOf(share)) this.#withdraw(share, lender);
  }

  /** A share of another chain that is lent, but not to this party's purpose. */
  blockingShareFor(party: Party): Party | undefined {
    for (const { compatible, lenders } of this.#groups.values()) {
      if (compatible.includes(party.purpose)) continue;
      for (const share of lenders.keys()) if (!isInside(party, share)) return share;
    }
    return undefined;
  }

  #withdraw(share: Party, lender: Party): void {
    const loan = this.#byLender.get(lender);
    if (!loan) return;
    loan.shares.delete(share);
    this.#lendersByShare.delete(share, lender);
    this.#blockersByShare.delete(share, lender);
    const lenders = this.#groups.get(loan.groupKey)?.lenders;
    lenders?.delete(share, lender);
    if (lenders?.size === 0) this.#groups.delete(loan.groupKey);
  }
}
