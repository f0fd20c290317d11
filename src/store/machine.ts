import type { ClockBounds } from "./store.ts";

/** What one step comes to. `state` is the very one that it was given if nothing is to be written. */
export interface Stepped<State, Result> {
  /** Nothing means that the record is not needed. */
  state: State | undefined;
  result: Result;
}

/** How a state is kept in a record, as JSON. Stored data depends on it never changing. */
export interface StateFormat<State> {
  /** It may claim any type for `stored`, and gives nothing or throws if the claim is false. */
  parse(stored: unknown): State | undefined;
  /** Default: the state is stored as it is. */
  print?(state: State): unknown;
}

/** The rules of one kind of record, as pure functions. `apply` runs them on any store. */
export interface Machine<State, Input, Result> extends StateFormat<State> {
  /** It changes none of its arguments. Throwing rejects this call alone. */
  step(state: State | undefined, now: ClockBounds, input: Input): Stepped<State, Result>;
  /**
   * Until when, by the store's clock, the state must be kept. It stays for a while after that, so `step`
   * must not rely on it being gone.
   */
  keepUntil(state: State): number;
  /**
   * Whether an input ends or removes something, though the state may grow by it. A full store lets that through,
   * as it does any step that leaves the state no larger.
   */
  frees?(input: Input): boolean;
  /** Whether its callers try again by deadlines of their own, and so want to hear of a fault at once. */
  failsFast?: boolean;
}

/** Parses a state that is a list. It gives nothing if `parse` does for any item. */
export function parseEach<Stored, Item>(
  list: Stored[],
  parse: (stored: Stored) => Item | undefined,
): Item[] | undefined {
  const items: Item[] = [];
  if (!Array.isArray(list)) return undefined;
  for (const stored of list) {
    const item = parse(stored);
    if (item === undefined) return undefined;
    items.push(item);
  }
  return items;
}
