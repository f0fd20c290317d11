/**
 * The order of a map's keys: a B-tree of sort keys whose top page is in the root. A page splits when it
 * outgrows a few kilobytes and goes when it is empty. The journal makes each edit atomic.
 */
import type { Journal, Snapshot } from "./journal.ts";
import { type IndexItem, type Page, printPage, type Root } from "./root.ts";

export const POSITION_LENGTH = 10;
const MAX_PAGE_LENGTH = 4096;
/** About what an item takes in a stored page, beside its sort key. */
const ITEM_OVERHEAD = 12;
/** Long keys make long pages rather than a deep tree. */
const MIN_ITEMS_TO_SPLIT = 8;

/** The index of the last item that is not above `sortKey`, or -1. */
function floor(page: Page, sortKey: string): number {
  return page.findLastIndex((item) => item.sortKey <= sortKey);
}

function isFull(page: Page): boolean {
  const length = page.reduce((sum, { sortKey }) => sum + sortKey.length + ITEM_OVERHEAD, 0);
  return page.length >= MIN_ITEMS_TO_SPLIT && length > MAX_PAGE_LENGTH;
}

/** Edits a copy of a snapshot, and gathers the writes that the edits come to. */
export class ChangeDraft {
  /** Roughly how long the writes are. */
  length = 0;
  readonly #journal: Journal;
  readonly #base: Snapshot;
  readonly #root: Root;
  /** The new data of cells, by name. */
  readonly #writes = new Map<string, unknown>();
  readonly #editedPages = new Map<string, Page>();

  constructor(journal: Journal, base: Snapshot) {
    this.#journal = journal;
    this.#base = base;
    this.#root = { ...base.root, top: [...base.root.top] };
  }

  /** A text that sorts after every earlier one. */
  nextPosition(): string {
    return this.#nextNumber().padStart(POSITION_LENGTH, "0");
  }

  /** Without `data`, it removes the cell. */
  write(name: string, data?: unknown): void {
    if (!this.#writes.has(name)) this.length += JSON.stringify([name, data]).length;
    this.#writes.set(name, data);
  }

  /** Adds a sort key that is not there, or removes one that is. */
  async edit(action: "add" | "remove", sortKey: string): Promise<void> {
    const root = this.#root;
    await this.#editBelow(root.top, action, sortKey, 1);
    root.size += action === "add" ? 1 : -1;
    if (!isFull(root.top)) return;
    const upper = this.#splitOffUpperHalf(root.top);
    root.top = [this.#newPage(root.top), upper];
  }

  /** Does nothing if there were no edits. */
  async commit(): Promise<void> {
    const writes = Array.from(this.#writes, ([name, data]) => ({ name, data }));
    if (writes.length > 0) await this.#journal.commit(this.#base, { ...this.#root, writes });
  }

  async #editBelow(page: Page, action: "add" | "remove", sortKey: string, depth: number): Promise<void> {
    const found = floor(page, sortKey);
    // The first child takes whatever sorts before all the others.
    const at = Math.max(0, found);
    const name = page[at]?.child;
    if (!name) {
      if (action === "add") page.splice(found + 1, 0, { sortKey });
      else page.splice(found, 1);
      return;
    }
    if (found < 0) page[0] = { sortKey, child: name };
    const child = this.#editedPages.get(name) ?? (await this.#journal.page(this.#base, name, depth));
    await this.#editBelow(child, action, sortKey, depth + 1);
    if (child.length === 0) page.splice(at, 1);
    if (isFull(child)) page.splice(at + 1, 0, this.#splitOffUpperHalf(child));
    this.#writePage(name, child);
  }

  #splitOffUpperHalf(page: Page): IndexItem {
    return this.#newPage(page.splice(Math.floor(page.length / 2)));
  }

  /** Gives the item by which a parent finds the page. */
  #newPage(page: Page): IndexItem {
    const name = `page:${this.#nextNumber()}`;
    this.#writePage(name, page);
    return { sortKey: page[0]?.sortKey ?? "", child: name };
  }

  #writePage(name: string, page: Page): void {
    this.#editedPages.set(name, page);
    this.write(name, page.length > 0 ? printPage(page) : undefined);
  }

  #nextNumber(): string {
    return (this.#root.next++).toString(36);
  }
}

/** Where a walk stands. */
interface Cursor {
  reverse: boolean;
  /** The last sort key that it has yielded, if any. */
  last: string | undefined;
}

function isAhead(sortKey: string, { reverse, last }: Cursor): boolean {
  return last === undefined || (reverse ? sortKey < last : sortKey > last);
}

/** The items from the one that the cursor is in, in the order of the walk. */
function itemsFrom(page: Page, { reverse, last }: Cursor): Page {
  if (last === undefined) return reverse ? page.toReversed() : page;
  const at = Math.max(0, floor(page, last));
  return reverse ? page.slice(0, at + 1).reverse() : page.slice(at);
}

/** The rest of the first leaf that has sort keys ahead of the cursor. */
async function nextLeaf(
  journal: Journal,
  snapshot: Snapshot,
  page: Page,
  cursor: Cursor,
  depth = 1,
): Promise<string[]> {
  const sortKeys: string[] = [];
  for (const { sortKey, child } of itemsFrom(page, cursor)) {
    if (child) {
      const below = await nextLeaf(
        journal,
        snapshot,
        await journal.page(snapshot, child, depth),
        cursor,
        depth + 1,
      );
      if (below.length > 0) return below;
    } else if (isAhead(sortKey, cursor)) sortKeys.push(sortKey);
  }
  return sortKeys;
}

/** Yields the sort keys a leaf at a time. Each step starts from the root, so writes in between do no harm. */
export async function* walk(journal: Journal, { reverse }: { reverse: boolean }): AsyncGenerator<string[]> {
  const cursor: Cursor = { reverse, last: undefined };
  for (;;) {
    const sortKeys = await journal.retry(async () => {
      const snapshot = await journal.snapshot();
      return nextLeaf(journal, snapshot, snapshot.root.top, cursor);
    });
    if (sortKeys.length === 0) return;
    cursor.last = sortKeys.at(-1);
    yield sortKeys;
  }
}
