/**
 * The order of a map's keys: a B-tree of sort keys whose top page is in the root. A page splits when it
 * outgrows a few kilobytes and goes when it is empty. The journal makes each edit atomic.
 */
import type { Item, Journal, Snapshot, Write } from "./journal.ts";

const PAGE_LENGTH = 4096;
/** Long keys make long pages rather than a deep tree. */
const FEWEST_TO_SPLIT = 8;

/** The last item that is not above `sortKey`, or -1. */
function floor(items: Item[], sortKey: string): number {
  return items.findLastIndex(([each]) => each <= sortKey);
}

function isFull(items: Item[]): boolean {
  return (
    items.length >= FEWEST_TO_SPLIT && items.reduce((sum, [key]) => sum + key.length + 12, 0) > PAGE_LENGTH
  );
}

/** Edits a snapshot, which it owns, and gathers the writes that the edits come to. */
export class Draft {
  /** Roughly how long the writes are. */
  length = 0;
  readonly #journal: Journal;
  readonly #root: Snapshot;
  readonly #writes = new Map<string, unknown>();

  constructor(journal: Journal, snapshot: Snapshot) {
    this.#journal = journal;
    this.#root = { ...snapshot, top: [...snapshot.top] };
  }

  /** A text that sorts after every earlier one. */
  nextPosition(): string {
    return (this.#root.next++).toString(36).padStart(10, "0");
  }

  write(name: string, data?: unknown): void {
    if (!this.#writes.has(name)) this.length += JSON.stringify([name, data]).length;
    this.#writes.set(name, data);
  }

  /** Adds a sort key that is not there, or removes one that is. */
  async edit(sortKey: string, isAdded: boolean): Promise<void> {
    const root = this.#root;
    await this.#edit(root.top, sortKey, isAdded);
    root.size += isAdded ? 1 : -1;
    if (!isFull(root.top)) return;
    const lower = root.top;
    const upper = this.#splitOff(lower);
    root.top = [this.#adopt(lower), upper];
  }

  /** Does nothing if there were no edits. */
  async commit(): Promise<void> {
    const writes = [...this.#writes].map(([name, data]): Write => (data ? [name, data] : [name]));
    if (writes.length > 0) await this.#journal.commit({ ...this.#root, writes });
  }

  async #edit(items: Item[], sortKey: string, isAdded: boolean): Promise<void> {
    const found = floor(items, sortKey);
    // The first page below takes whatever sorts before all the others.
    const at = Math.max(0, found);
    const name = items[at]?.[1];
    if (!name) {
      if (isAdded) items.splice(found + 1, 0, [sortKey]);
      else items.splice(found, 1);
      return;
    }
    if (found < 0) items[0] = [sortKey, name];
    const page =
      (this.#writes.get(name) as Item[] | undefined) ?? (await this.#journal.page(this.#root, name));
    await this.#edit(page, sortKey, isAdded);
    if (page.length === 0) items.splice(at, 1);
    if (isFull(page)) items.splice(at + 1, 0, this.#splitOff(page));
    this.write(name, page.length > 0 ? page : undefined);
  }

  #splitOff(items: Item[]): Item {
    return this.#adopt(items.splice(items.length >> 1));
  }

  #adopt(items: Item[]): Item {
    const name = `page:${(this.#root.next++).toString(36)}`;
    this.write(name, items);
    return [(items[0] as Item)[0], name];
  }
}

/** The rest of the first leaf that has sort keys beyond `cursor`, in the order of the walk. */
async function leafAfter(
  journal: Journal,
  snapshot: Snapshot,
  items: Item[],
  isReversed: boolean,
  cursor: string | undefined,
): Promise<string[]> {
  const at = cursor === undefined ? undefined : Math.max(0, floor(items, cursor));
  const ahead = isReversed ? items.slice(0, (at ?? Infinity) + 1).reverse() : items.slice(at);
  const keys: string[] = [];
  for (const [key, name] of ahead) {
    if (name) {
      const below = await leafAfter(
        journal,
        snapshot,
        await journal.page(snapshot, name),
        isReversed,
        cursor,
      );
      if (below.length > 0) return below;
    } else if (cursor === undefined || (isReversed ? key < cursor : key > cursor)) keys.push(key);
  }
  return keys;
}

/** Yields the sort keys a leaf at a time. Each step starts from the root, so writes in between do no harm. */
export async function* walk(journal: Journal, isReversed: boolean): AsyncGenerator<string[]> {
  for (let cursor: string | undefined; ; ) {
    const keys: string[] = await journal.retry(async () => {
      const snapshot = await journal.snapshot();
      return leafAfter(journal, snapshot, snapshot.top, isReversed, cursor);
    });
    if (keys.length === 0) return;
    cursor = keys.at(-1);
    yield keys;
  }
}
