/**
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
  hasEnded?: boolean;
}

/** The calls that `party` was made inside, of those that `matches` picks. */
export function ancestorsOf(party: Party, matches: (outer: Party) => boolean): Party[] {
  const found: Party[] = [];
  for (let outer = party.outer; outer; outer = outer.outer) if (matches(outer)) found.push(outer);
  return found;
}

export function isInside(party: Party, other: Party): boolean {
  return ancestorsOf(party, (outer) => outer === other).length > 0;
}
