/**
 * A list of items with distinct keys that never changes, and yet is cheap to make a changed copy of.
 *
 * A thousand batched calls step one record in turn. If each step copied the record, they would stall the process for
 * seconds. So a list and the lists made from it share one log, which only grows, and each sees only the part that was
 * there when it was made. A change to the newest list adds to the log. A change to an older one, or to one whose log is
 * mostly outdated, starts a new log from a copy.
 */

/** How a list tells its items apart, and what each counts towards a limit. */
export interface ItemKind<Item> {
  keyOf(item: Item): string;
  sizeOf(item: Item): number;
}

interface Change<Item> {
  /** Nothing for a removal. */
  item: Item | undefined;
  position: number;
  /** The changes to the same key that come before and after this one. */
  earlier: Change<Item> | undefined;
  later: Change<Item> | undefined;
}

interface Log<Item> {
  changes: Change<Item>[];
  latest: Map<string, Change<Item>>;
}

/** A short list that changes often would otherwise start a new log at every other change. */
const SPARE_CHANGES = 16;

export class KeyedList<Item> {
  readonly #kind: ItemKind<Item>;
  readonly #log: Log<Item>;
  /** How much of the log this list sees. Like the totals, it is fixed before a list is handed out. */
  #seen = 0;
  #count = 0;
  #size = 0;

  private constructor(kind: ItemKind<Item>, log: Log<Item>) {
    this.#kind = kind;
    this.#log = log;
  }

  static of<Item>(kind: ItemKind<Item>, items: readonly Item[] = []): KeyedList<Item> {
    const list = new KeyedList(kind, { changes: [], latest: new Map() });
    for (const item of items) list.#record(kind.keyOf(item), item);
    return list;
  }

  get count(): number {
    return this.#count;
  }

  /** The sum of the items' sizes. */
  get size(): number {
    return this.#size;
  }

  get(key: string): Item | undefined {
    return this.#changeTo(key)?.item;
  }

  has(key: string): boolean {
    return this.get(key) !== undefined;
  }

  /** The first `limit` items, in a new array. */
  toArray(limit: number = Infinity): Item[] {
    const items: Item[] = [];
    for (const { item, position, later } of this.#log.changes) {
      if (position >= this.#seen || items.length >= limit) break;
      const isOutdated = later !== undefined && later.position < this.#seen;
      if (item !== undefined && !isOutdated) items.push(item);
    }
    return items;
  }

  /** The items that have one of these keys, in the list's order. */
  pick(keys: readonly string[]): Item[] {
    return [...new Set(keys)]
      .flatMap((key) => this.#changeTo(key) ?? [])
      .sort((one, other) => one.position - other.position)
      .flatMap(({ item }) => (item === undefined ? [] : [item]));
  }

  /** The list with these items at its end, and without any others that had their keys. */
  with(items: readonly Item[]): KeyedList<Item> {
    if (items.length === 0) return this;
    const next = this.#successor();
    for (const item of items) next.#record(this.#kind.keyOf(item), item);
    return next;
  }

  without(keys: readonly string[]): KeyedList<Item> {
    const present = keys.filter((key) => this.has(key));
    if (present.length === 0) return this;
    const next = this.#successor();
    for (const key of present) next.#record(key, undefined);
    return next;
  }

  [Symbol.iterator](): Iterator<Item> {
    return this.toArray().values();
  }

  #changeTo(key: string): Change<Item> | undefined {
    let change = this.#log.latest.get(key);
    while (change && change.position >= this.#seen) change = change.earlier;
    return change;
  }

  /** An equal list that sees all of its log, and so can add to it. */
  #successor(): KeyedList<Item> {
    const isNewest = this.#seen === this.#log.changes.length;
    const isMostlyOutdated = this.#seen > 2 * this.#count + SPARE_CHANGES;
    // An empty list may be a constant, which must not keep the log of those that follow it alive.
    if (!isNewest || isMostlyOutdated || this.#count === 0) return KeyedList.of(this.#kind, this.toArray());
    const next = new KeyedList(this.#kind, this.#log);
    next.#seen = this.#seen;
    next.#count = this.#count;
    next.#size = this.#size;
    return next;
  }

  #record(key: string, item: Item | undefined): void {
    const { changes, latest } = this.#log;
    const earlier = latest.get(key);
    const change = { item, position: changes.length, earlier, later: undefined };
    if (earlier) earlier.later = change;
    latest.set(key, change);
    this.#seen = changes.push(change);
    if (earlier?.item !== undefined) {
      this.#count--;
      this.#size -= this.#kind.sizeOf(earlier.item);
    }
    if (item !== undefined) {
      this.#count++;
      this.#size += this.#kind.sizeOf(item);
    }
  }
}
